"""The statistics from which an SGMM is updated: those of Kaldi's accumulator files."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.errors import KaldinatError
from kaldinat.models.sgmm import Sgmm

# The update flags that need each statistic.
NEEDED_BY = {
    "occupancies": "vMwSNu",
    "vector_sums": "v",
    "projection_sums": "MS",
    "scatters": "S",
    "speaker_sums": "N",
    "speaker_scatters": "N",
    "speaker_weight_gradients": "u",
    "speaker_weight_curvatures": "u",
}


@dataclass(eq=False)
class SgmmStats:
    """Sums over frames, weighted by posteriors γ. x is the pseudo-clean frame less its speaker's offset N_i s.

    A statistic that no requested update needs is None, and `check` says whether those of an update are there.
    `shapes` gives the shapes.
    """

    sizes: tuple[int, ...]  # pdfs, groups, components, dim, phone_dim, speaker_dim
    group_offsets: Ints | None  # as the model's; None where nothing by substate was stored
    weight_offsets: Ints
    weight_counts: Floats  # laid out as the model's substate weights
    occupancies: Floats | Any = None
    vector_sums: Floats | Any = None  # Σ γ M_iᵀ Σ_i⁻¹ x
    projection_sums: Floats | Any = None  # Σ γ x vᵀ
    scatters: Floats | Any = None  # Σ γ x xᵀ
    speaker_sums: Floats | Any = None  # Σ γ (x + N_i s − M_i v) sᵀ
    speaker_scatters: Floats | Any = None  # Σ γ s sᵀ
    speaker_weight_gradients: Floats | Any = None
    speaker_weight_curvatures: Floats | Any = None
    speaker_weight_ratios: Floats | Any = None  # Σ γ_m w_mi(s) / w_mi

    @classmethod
    def zeros(cls, sgmm: Sgmm, flags: str = "vMwcS", with_speakers: bool = False) -> "SgmmStats":
        """With the statistics that these update flags need."""
        wanted = set(applicable_flags(flags, sgmm))
        names = {"occupancies", *(name for name, users in NEEDED_BY.items() if wanted & set(users))}
        if with_speakers and sgmm.speaker_weight_projections is not None and wanted & set("vw"):
            names.add("speaker_weight_ratios")
        stats = cls(sizes_of(sgmm), sgmm.group_offsets, sgmm.weight_offsets, np.zeros(len(sgmm.substate_weights)))
        for name in names:
            setattr(stats, name, np.zeros(stats.shapes()[name]))
        return stats

    @property
    def component_counts(self) -> Floats:
        """(components,) Σ γ"""
        return self.occupancies.sum(0)

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of the optional statistics."""
        _, _, components, dim, phone_dim, speaker_dim = self.sizes
        substates = 0 if self.group_offsets is None else int(self.group_offsets[-1])
        return {
            "occupancies": (substates, components),
            "vector_sums": (substates, phone_dim),
            "projection_sums": (components, dim, phone_dim),
            "scatters": (components, dim, dim),
            "speaker_sums": (components, dim, speaker_dim),
            "speaker_scatters": (components, speaker_dim, speaker_dim),
            "speaker_weight_gradients": (components, speaker_dim),
            "speaker_weight_curvatures": (components, speaker_dim, speaker_dim),
            "speaker_weight_ratios": (substates, components),
        }

    def check(self, sgmm: Sgmm, flags: str) -> None:
        """That these statistics can update those parameters of this model."""
        if self.sizes != sizes_of(sgmm) or not np.array_equal(self.weight_offsets, sgmm.weight_offsets):
            raise KaldinatError("The statistics are of another SGMM: accumulate them with the model to be updated")
        for name, users in NEEDED_BY.items():
            if getattr(self, name) is None and (unserved := set(flags) & set(users)):
                raise KaldinatError(
                    f"The statistics lack what the update of {''.join(sorted(unserved))} needs: "
                    "accumulate and update with the same --update-flags"
                )


def sizes_of(sgmm: Sgmm) -> tuple[int, ...]:
    return sgmm.num_pdfs, sgmm.num_groups, sgmm.num_components, sgmm.dim, sgmm.phone_dim, sgmm.speaker_dim


def applicable_flags(flags: str, sgmm: Sgmm) -> str:
    """Kaldi's update flags, less those of speaker parameters that the model does not have."""
    if set(flags) - set("vMNwucSta"):
        raise KaldinatError(f"--update-flags={flags} is not valid: give letters from vMNwucSt")
    absent = {"N": sgmm.speaker_projections is None, "u": sgmm.speaker_weight_projections is None}
    return "".join(flag for flag in flags.replace("a", "vMNwucSt") if not absent.get(flag))
