from .._checks import Array

MAX_INDEX: int
NO_QID: int  # stands in `qids` for a row without one

class Block:
    labels: Array
    qids: Array
    lines: Array  # the line number of each row
    ends: Array  # where each row's entries end
    indices: Array  # as the text has them
    values: Array  # float64, but rounded to float32 if `single`
    ordered: bool  # whether the indices rise within every row
    fault: str | None  # "label", "qid", "pair", "index", "value" or "binary"
    offset: int  # where the faulty token starts
    line: int  # the line of the fault, or else the first after the text

    def __init__(self, single: bool) -> None: ...
    def read(self, text: bytes) -> None: ...
