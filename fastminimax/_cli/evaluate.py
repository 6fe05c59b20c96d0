"""fastminimax evaluate MODEL FILE"""

from argparse import Namespace

from .._io.model import load_model
from .data import estimator_of, read_for
from .output import Outcome, aligned
from .scores import groups_text, measures, score


def run(args: Namespace) -> Outcome:
    model = load_model(args.model)
    data = read_for(model, args.file, args, labelled=True)
    scores = score(estimator_of(model), data, args.tail)
    rows = [("rows", f"{scores['rows']:,}"), *measures(scores).items()]
    if data.left_out:
        rows.insert(1, ("rows left out for their label", f"{sum(data.left_out.values()):,}"))
    return Outcome({**scores, "unknown_labels": data.left_out}, aligned(rows) + groups_text(scores))
