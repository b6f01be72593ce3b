"""The methods of --compensation. To add one, see docs/architecture.md."""

# The method and the class of model, to the compensator's module and class in this package. It is imported when chosen.
COMPENSATORS = {
    ("vts", "GmmSet"): "gmm.vts:VtsCompensator",
    ("jud", "GmmSet"): "gmm.jud:JudCompensator",
    ("none", "GmmSet"): "gmm.plain:GmmCompensator",
    **{(method, "projected GmmSet"): "gmm.extended:ExtendedVtsCompensator" for method in ("vts", "jud")},
    **{(method, "Sgmm"): "sgmm.compensator:SgmmCompensator" for method in ("vts", "jud", "none")},
    **{(method, "projected Sgmm"): "sgmm.compensator:ProjectedSgmmCompensator" for method in ("vts", "jud")},
}
METHODS = tuple(dict.fromkeys(method for method, _ in COMPENSATORS))
