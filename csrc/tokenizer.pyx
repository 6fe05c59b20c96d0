# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The inner loop of the svmlight reader: whole lines of text to arrays, without the GIL."""

cimport cython
from libc.stdint cimport INT64_MAX, INT64_MIN, int32_t
from libc.string cimport strncmp

import numpy as np

include "decimal.pxi"

cdef enum:
    LARGEST_INDEX = 2147483646  # so that the width of a zero-based matrix is an int32 too

MAX_INDEX = LARGEST_INDEX
NO_QID = INT64_MIN

cdef enum Fault:
    NONE, LABEL, QID, PAIR, INDEX, VALUE, BINARY

FAULTS = (None, "label", "qid", "pair", "index", "value", "binary")


cdef inline bint is_blank(char c) noexcept nogil:
    return c == c' ' or c == c'\t' or c == c'\v' or c == c'\f'


cdef inline bint ends_row(char c) noexcept nogil:
    return c == c'\n' or c == c'\r' or c == c'#'


cdef inline bint ends_token(const char* p) noexcept nogil:
    return p != NULL and (is_blank(p[0]) or ends_row(p[0]))


cdef inline const char* skip_blanks(const char* p) noexcept nogil:
    while is_blank(p[0]):
        p += 1
    return p


cdef inline const char* read_integer(const char* p, int64_t* out) noexcept nogil:
    """Read a signed integer and return its end, or NULL if there is none or it overflows."""
    cdef bint negative = p[0] == c'-'
    cdef uint64_t value = 0
    p += negative or p[0] == c'+'
    if digit(p) >= 10:
        return NULL
    while digit(p) < 10:
        if value > <uint64_t>INT64_MAX // 10:
            return NULL
        value = 10 * value + digit(p)
        p += 1
    if value > <uint64_t>INT64_MAX:
        return NULL
    out[0] = -<int64_t>value if negative else <int64_t>value
    return p


@cython.final
cdef class Block:
    """The rows of the text last read, up to its first fault, in arrays that the next text reuses.

    _tokenizer.pyi describes the attributes. Every scan stops at a line break, and the text must
    end with one, which keeps all reads inside it.
    """

    cdef readonly object labels, qids, lines, ends, indices, values, fault
    cdef readonly int64_t line
    cdef readonly Py_ssize_t offset
    cdef readonly bint ordered

    cdef double[::1] _labels, _values
    cdef int64_t[::1] _qids, _lines, _ends
    cdef int32_t[::1] _indices
    cdef Py_ssize_t rows, entries, room
    cdef const char* token
    cdef bint single

    def __init__(self, bint single):
        self.line, self.single, self.room = 1, single, 0

    def read(self, bytes text not None):
        if not text.endswith((b"\n", b"\r")):
            raise ValueError("text must end with a line break")
        cdef const char* start = text
        cdef Py_ssize_t size = len(text)
        if size > self.room:
            self.reserve(size + size // 8)
        self.rows = self.entries = 0
        self.ordered = True

        cdef Fault fault
        with nogil:
            fault = self.read_lines(start, start + size)
        self.fault, self.offset = FAULTS[<int>fault], self.token - start
        self.labels, self.qids = self._labels.base[: self.rows], self._qids.base[: self.rows]
        self.lines, self.ends = self._lines.base[: self.rows], self._ends.base[: self.rows]
        self.indices = self._indices.base[: self.entries]
        self.values = self._values.base[: self.entries]

    cdef reserve(self, Py_ssize_t size):
        """Make room for any text of `size` bytes: a row takes two or more, and an entry four."""
        self._labels = np.empty(size // 2)
        self._qids = np.empty(size // 2, np.int64)
        self._lines = np.empty(size // 2, np.int64)
        self._ends = np.empty(size // 2, np.int64)
        self._indices = np.empty(size // 4, np.int32)
        self._values = np.empty(size // 4)
        self.room = size

    cdef Fault read_lines(self, const char* p, const char* end) noexcept nogil:
        cdef Fault fault
        while p < end:
            # Files joined with `cat` carry a byte-order mark at each seam.
            if p[0] == c'\xef' and strncmp(p, b"\xef\xbb\xbf", 3) == 0:
                p += 3
            self.token = skip_blanks(p)
            if not ends_row(self.token[0]):
                fault = self.read_row(end)
                if fault != NONE:
                    return fault
            p = self.token
            while p[0] != c'\n' and p[0] != c'\r':
                if p[0] == 0:
                    self.token = p
                    return BINARY
                p += 1
            p += 1 + (p[0] == c'\r' and p + 1 < end and p[1] == c'\n')
            self.line += 1
        return NONE

    cdef Fault read_row(self, const char* end) noexcept nogil:
        """Read the row at `token`, and leave `token` at the row's end or at its fault."""
        cdef double label = 0, value = 0
        cdef int64_t qid = INT64_MIN, index = 0, previous = -1
        cdef Py_ssize_t entries = self.entries
        cdef const char* colon
        cdef const char* p = read_double(self.token, end, &label)
        if not (ends_token(p) and isfinite(label)):
            return LABEL
        self.token = p = skip_blanks(p)
        if p[0] == c'q' and strncmp(p, b"qid:", 4) == 0:
            p = read_integer(p + 4, &qid)
            if not ends_token(p):
                return QID
            self.token = p = skip_blanks(p)

        while not ends_row(p[0]):
            colon = read_integer(p, &index)
            if colon == NULL or not 0 <= index <= LARGEST_INDEX:
                return INDEX
            if colon[0] != c':':
                return PAIR
            p = read_double(colon + 1, end, &value)
            if not ends_token(p):
                return VALUE
            if self.single:
                value = narrow(value, colon + 1, p)
            if not isfinite(value):
                return VALUE
            if index <= previous:
                self.ordered = False
            self._indices[entries] = <int32_t>index
            self._values[entries] = value
            entries += 1
            previous = index
            self.token = p = skip_blanks(p)

        self._labels[self.rows] = label
        self._qids[self.rows] = qid
        self._lines[self.rows] = self.line
        self._ends[self.rows] = self.entries = entries
        self.rows += 1
        return NONE
