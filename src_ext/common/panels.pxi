# Making and checking the panels of panels.h.

cdef enum:
    MAX_WIDTH = 4096  # kernels keep a panel on the stack


cdef inline long padded(long count) noexcept:
    return (count + LANES - 1) // LANES * LANES


cdef aligned_floats(long count):
    """Starts on a cache line, so that no vector straddles two."""
    spacious = np.empty(count + 16, np.float32)
    cdef float[::1] view = spacious
    cdef long skip = (64 - <size_t>&view[0] % 64) // 4
    return spacious[skip:skip + count]


cdef new_panels(long gaussians, long width):
    return aligned_floats(padded(gaussians) * padded(width)).reshape(padded(gaussians) // LANES, padded(width), LANES)


cdef int require_panels(const float[:, :, ::1] panels, long gaussians, long width) except -1:
    fits = panels.shape[0] * LANES == padded(gaussians) and panels.shape[1] == padded(width) <= MAX_WIDTH
    return require(fits and panels.shape[2] == LANES, "panels of a wrong shape")
