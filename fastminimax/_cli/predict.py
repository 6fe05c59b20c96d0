"""fastminimax predict MODEL FILE"""

import csv
import io
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from sklearn.base import is_classifier

from .._io.atomic import replacing
from .._io.cells import is_number
from .._io.model import load_model
from .data import estimator_of, read_for
from .output import Outcome, check_outputs, label_text, printable
from .scores import check_overflow, unnamed_columns


def run(args: Namespace) -> Outcome:
    check_outputs([args.output], [args.model, args.file])
    model = load_model(args.model)
    estimator = estimator_of(model)
    if args.proba and not hasattr(estimator, "predict_proba"):
        raise ValueError(f"{args.model}: --proba needs a model with the logistic loss")
    data = read_for(model, args.file, args, labelled=False)
    with unnamed_columns():
        predictions = check_overflow(estimator.predict(data.X), data).tolist()
        facts: dict[str, Any] = {"rows": len(predictions), "predictions": predictions}
        if args.proba:
            facts["classes"] = estimator.classes_.tolist()
            facts["probabilities"] = check_overflow(estimator.predict_proba(data.X), data).tolist()

    as_csv = args.proba or (args.output or "").lower().endswith((".csv", ".tsv"))
    if is_classifier(estimator):
        spell = _as_cell if as_csv else printable
        texts = {label: spell(label_text(label)) for label in estimator.classes_.tolist()}
        predictions = [texts[label] for label in predictions]
    if args.proba:
        text = _csv([texts.values(), *facts["probabilities"]])
    else:
        text = _csv(zip(predictions)) if as_csv else "".join(f"{p}\n" for p in predictions)
    if args.output is None:
        return Outcome(facts, text)
    with replacing(args.output) as file:
        file.write(text.encode())
    return Outcome({"rows": facts["rows"], "output": args.output}, "")


def _as_cell(label: str) -> str:
    """Keep a spreadsheet from running a label as a formula."""
    label = printable(label)
    formula = len(label) > 1 and label.lstrip().startswith(tuple("=+-@")) and not is_number(label)
    return "'" + label if formula else label


def _csv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
