# Decimal text to the nearest float, whatever the locale.
#
# The method is Eisel and Lemire's (Number Parsing at a Gigabyte per Second, 2021) cut to one
# multiplication: it rounds whenever its error bound proves the result, and hands the rest,
# about one number in 400, to Python's exact conversion.

from cpython.conversion cimport PyOS_string_to_double
from libc.math cimport HUGE_VAL, isfinite
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from decimal import Decimal

cdef extern from *:
    """
    #if defined(__SIZEOF_INT128__)
    #define high_product(a, b) ((uint64_t)(((unsigned __int128)(a) * (b)) >> 64))
    #define leading_zeros(a) __builtin_clzll(a)
    #else
    static uint64_t high_product(uint64_t a, uint64_t b) {
        uint64_t a0 = (uint32_t)a, a1 = a >> 32, b0 = (uint32_t)b, b1 = b >> 32;
        uint64_t middle = a1 * b0 + (a0 * b0 >> 32);
        return a1 * b1 + (middle >> 32) + ((a0 * b1 + (uint32_t)middle) >> 32);
    }
    static int leading_zeros(uint64_t a) {
        int count = 0;
        for (; !(a >> 63); a <<= 1) count++;
        return count;
    }
    #endif
    """
    uint64_t high_product(uint64_t a, uint64_t b) nogil
    int leading_zeros(uint64_t a) nogil
    const bint PY_LITTLE_ENDIAN

cdef enum:
    MAX_POWER = 280  # 19 digits times 10^280 or 10^-280 is still a normal double
    POWERS = 2 * MAX_POWER + 1

# 10^q lies in [m, m + 1) * 2^e, with m in [2^63, 2^64).
cdef uint64_t MANTISSAS[POWERS]
cdef int EXPONENTS[POWERS]


cdef int tabulate_powers() except -1:
    ten, one = 10, 1  # Python's integers, which do not overflow
    for q in range(-MAX_POWER, MAX_POWER + 1):
        scaled = ten**max(q, 0) * (one << 1024) // ten**max(-q, 0)
        excess = scaled.bit_length() - 64
        MANTISSAS[q + MAX_POWER] = scaled >> excess
        EXPONENTS[q + MAX_POWER] = excess - 1024
    return 0


tabulate_powers()


cdef inline unsigned digit(const char* p) noexcept nogil:
    """The digit at p, or 10 and over for any other byte."""
    return <unsigned char>(p[0] - c'0')


cdef inline bint eight_digits(const char* p, uint64_t* out) noexcept nogil:
    """Read eight digits at once, or return False if any of the eight bytes is something else."""
    cdef uint64_t v, ones = 0x0101010101010101ULL
    memcpy(&v, p, 8)
    v ^= ones * 0x30  # which leaves 0 to 9 in the byte of a digit
    if not PY_LITTLE_ENDIAN or (v | (v + ones * 6)) & (ones * 0xF0):
        return False
    # Join neighbours into numbers of two, four and then eight digits.
    v = (v * 10 + (v >> 8)) & 0x00FF00FF00FF00FFULL
    v = (v * 100 + (v >> 16)) & 0x0000FFFF0000FFFFULL
    out[0] = (v * 10000 + (v >> 32)) & 0xFFFFFFFFULL
    return True


cdef inline bint round_product(uint64_t w, int64_t q, bint cut, double* out) noexcept nogil:
    """Round w * 10^q for w > 0, or return False. `cut` says that digits after w were dropped."""
    if not -MAX_POWER <= q <= MAX_POWER:
        return False
    cdef int shift = leading_zeros(w)
    cdef uint64_t top = high_product(w << shift, MANTISSAS[q + MAX_POWER])
    cdef int spare = 1 - <int>(top >> 63)
    top <<= spare
    # The true product lies in [top, top + error). Before the last doubling, the table and the
    # low word each lose under 1; a cut w is at least 10^18, so its shift is at most 4, and it
    # loses under 16.
    cdef uint64_t error = 36 if cut else 4
    cdef uint64_t rest = top & 0x7FF  # the 11 bits that a double has no room for
    if 0x400 - error <= rest <= 0x400:
        return False
    # The mantissa's leading bit, and any carry from rounding, add to the exponent field.
    cdef uint64_t exponent = EXPONENTS[q + MAX_POWER] + 64 + 63 + 1022 - shift - spare
    cdef uint64_t bits = (exponent << 52) + (top >> 11) + (rest > 0x400)
    memcpy(out, &bits, 8)
    return True


cdef double round_exactly(const char* start) noexcept with gil:
    cdef char* end
    try:
        return PyOS_string_to_double(start, &end, NULL)
    except ValueError:  # a billion digits
        return HUGE_VAL


cdef inline const char* read_double(const char* p, const char* stop, double* out) noexcept nogil:
    """Read a decimal number and return its end, or NULL. A line break must come before `stop`."""
    cdef bint negative = p[0] == c'-'
    p += negative or p[0] == c'+'
    cdef const char* start = p
    cdef uint64_t w = 0, eight = 0
    cdef int64_t q = 0, power = 0
    cdef bint cut = False, downwards
    cdef uint64_t full = 1000000000000000000ULL  # w has 19 digits, and room for no more

    while digit(p) < 10 and w < full:
        w = 10 * w + digit(p)
        p += 1
    while digit(p) < 10:
        cut = True
        q += 1
        p += 1
    if p[0] == c'.':
        p += 1
        while stop - p >= 8 and w < full // 10000000 and eight_digits(p, &eight):
            w = 100000000 * w + eight
            q -= 8
            p += 8
        while digit(p) < 10 and w < full:
            w = 10 * w + digit(p)
            q -= 1
            p += 1
        while digit(p) < 10:
            cut = True
            p += 1
        if p == start + 1:
            return NULL
    elif p == start:
        return NULL
    if p[0] == c'e' or p[0] == c'E':
        downwards = p[1] == c'-'
        p += 1 + (downwards or p[1] == c'+')
        if digit(p) >= 10:
            return NULL
        while digit(p) < 10:
            power = min(10 * power + digit(p), 100000000000000000LL)
            p += 1
        q += -power if downwards else power

    if w == 0 or (q == 0 and w >> 53 == 0):
        out[0] = <double><int64_t>w
    elif not round_product(w, q, cut, out):
        out[0] = round_exactly(start)
    if negative:
        out[0] = -out[0]
    return p


cdef int side_of(double value, const char* start, const char* end) noexcept with gil:
    """Return the sign of the text from start to end minus `value`, exactly."""
    return int(Decimal(start[: end - start].decode()).compare(Decimal.from_float(value)))


cdef inline double narrow(double value, const char* start, const char* end) noexcept nogil:
    """Return the float32 nearest to the text from start to end, whose nearest double is `value`."""
    cdef double near = <float>value
    cdef double far = 2 * value - near
    # Rounding twice errs only where the double fell exactly between two floats.
    if far != near and <float>far == far and isfinite(far):
        if side_of(value, start, end) == (1 if far > near else -1):
            return far
    return near
