"""A return type that has a function compiled twice: for AVX2, and for any processor.

The loader picks one. Neither fuses or reorders operations, so both give the same results.
"""

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
    #pragma GCC diagnostic ignored "-Wattributes"
    #define QP01CONV_VECTORISED __attribute__((target_clones("avx2", "default"))) int
    #else
    #define QP01CONV_VECTORISED int
    #endif
    """
    ctypedef int vectorised "QP01CONV_VECTORISED"
