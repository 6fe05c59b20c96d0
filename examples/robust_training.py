"""Adversarial training of a small CNN, as in the Smoothed-GDA and EGDA papers.

Each image gets one targeted attack a class and its own simplex weights over those ten losses. The
network descends on the weighted loss and the weights ascend.

    python examples/robust_training.py FOLDER    # the four IDX files of MNIST or Fashion-MNIST
"""

import gzip
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from _common import band, describe, figure, parser, save, spread, table, trials
from torch import nn
from torch.nn.functional import cross_entropy

import fastminimax as fmm
from fastminimax.torch import EGDA, GDA, SmoothedGDA

METHODS = ["Ordinary", "GDA", "Multi-step GDA", "Smoothed-GDA", "EGDA"]
ATTACKS = {"Clean": (0, 0), "FGSM": (1, 1), "PGD": (40, 0.1)}  # steps, and their size over EPSILON
CLASSES, BATCH, EPSILON, ATTACK_STEPS, ASCENT_STEPS = 10, 32, 0.1, 3, 10
# Every method tries the same points of this box, on a log scale, and reads the options it has.
SEARCH = {
    "lr": (0.05, 0.5),
    "dual_lr": (0.1, 10),
    "proximal_weight": (0.1, 3),
    "beta": (0.3, 0.95),
    "momentum": (0.5, 0.9),
}


@dataclass
class Scale:
    images: int = 3200
    epochs: int = 10
    seeds: int = 3
    test_images: int = 2000
    trials: int = 8
    trial_images: int = 1280
    trial_epochs: int = 4


QUICK = Scale(64, 2, seeds=1, test_images=32, trials=1, trial_images=32, trial_epochs=1)


def read_idx(folder, name):
    if (folder / name).exists():
        raw = (folder / name).read_bytes()
    elif (folder / f"{name}.gz").exists():
        raw = gzip.decompress((folder / f"{name}.gz").read_bytes())
    else:
        raise SystemExit(f"{folder} holds neither {name} nor {name}.gz")
    if raw[:3] != b"\0\0\x08":
        raise SystemExit(f"{name} in {folder} is not an IDX file of bytes")
    shape = np.frombuffer(raw, ">u4", count=raw[3], offset=4)
    return torch.tensor(np.frombuffer(raw, np.uint8, offset=4 + shape.nbytes).reshape(shape))


def load(folder, part, count):
    images = read_idx(folder, f"{part}-images-idx3-ubyte")[:count, None] / 255
    return images, read_idx(folder, f"{part}-labels-idx1-ubyte")[:count].long()


def network():
    # The first two layers are an 8 x 8 convolution of stride 4, in a form whose gradient with
    # respect to the image, which is most of the work, is several times cheaper on a CPU.
    first = nn.PixelUnshuffle(4), nn.Conv2d(16, 16, 2), nn.ReLU()
    second = nn.Conv2d(16, 32, 2, stride=2), nn.ReLU(), nn.Flatten()
    model = nn.Sequential(*first, *second, nn.Linear(288, 64), nn.ReLU(), nn.Linear(64, CLASSES))
    for weight in list(model.parameters())[::2]:
        nn.init.kaiming_normal_(weight)
    return model


def attack(model, images, harm, steps, size):
    """Raise harm(logits) by signed gradient steps, within EPSILON of each pixel."""
    lower, upper = (images - EPSILON).clamp(min=0), (images + EPSILON).clamp(max=1)
    for _ in range(steps):
        images = images.detach().requires_grad_()
        (gradient,) = torch.autograd.grad(harm(model(images)), images)
        images = (images.detach() + size * gradient.sign()).clamp(lower, upper)
    return images


def targeted_losses(model, images, labels):
    """Attack each image toward each class; return a function that gives the images x 10 losses."""
    labels = labels.repeat_interleave(CLASSES)
    margin = torch.eye(CLASSES).repeat(len(images), 1) - torch.eye(CLASSES)[labels]
    images = images.repeat_interleave(CLASSES, dim=0)
    images = attack(model, images, lambda z: (margin * z).sum(), ATTACK_STEPS, EPSILON / 2)
    return lambda: cross_entropy(model(images), labels, reduction="none").view(-1, CLASSES)


def optimizers(method, model, weights, lr, dual_lr, proximal_weight, beta, momentum):
    learner = {"params": model.parameters(), "lr": lr}
    # The loss is a mean over the batch, but each image's weights answer to that image alone.
    adversary = {"params": [weights], "lr": dual_lr * BATCH, "maximize": True}
    adversary["constraint"] = fmm.Simplex(rows=True)
    match method:
        case "Ordinary":
            return [GDA([learner])]
        case "GDA":
            return [GDA([learner, adversary], alternating=True)]
        case "Multi-step GDA":
            return [GDA([learner]), GDA([adversary])]
        case "Smoothed-GDA":
            return [SmoothedGDA([learner, adversary], proximal_weight=proximal_weight, beta=beta)]
        case "EGDA":  # its beta multiplies a difference of gradients in y, which is zero here
            return [EGDA([learner, adversary], momentum=momentum)]


def train(method, options, images, labels, epochs, seed):
    """Return the model and, for each epoch, the mean of the worst loss that each image met."""
    torch.manual_seed(seed)
    model = network()
    weights = torch.full((len(images), CLASSES), 1 / CLASSES, requires_grad=True)
    optimizer, *ascent = optimizers(method, model, weights, **options)
    schedule = torch.optim.lr_scheduler.MultiStepLR(optimizer, [round(0.8 * epochs)], gamma=0.2)

    def step(rows):
        if method == "Ordinary":
            return optimizer.step(
                lambda: backward(cross_entropy(model(images[rows]), labels[rows]))
            )
        losses = targeted_losses(model, images[rows], labels[rows])
        with torch.no_grad():
            before = losses()
        for _ in range(ASCENT_STEPS if ascent else 0):
            ascent[0].step(lambda: backward((weights[rows] * before).sum(1).mean()))
        optimizer.step(lambda: backward((weights[rows] * losses()).sum(1).mean()))
        return before.amax(1).mean()

    curve = []
    for _ in range(epochs):
        curve.append(np.mean([step(rows) for rows in torch.randperm(len(images)).split(BATCH)]))
        schedule.step()
    return model, curve


def backward(loss):
    loss.backward()
    return loss.detach()


def tune(method, images, labels, scale):
    """Return the trial whose short run ends with the lowest loss."""
    settings = trials(SEARCH, scale.trials)
    data = images[: scale.trial_images], labels[: scale.trial_images]
    losses = [train(method, each, *data, scale.trial_epochs, seed=100)[1][-1] for each in settings]
    best = settings[np.nanargmin(losses)]
    print(
        f"{method}: of the trial losses {np.round(losses, 2)}, chose {describe(best)}", flush=True
    )
    return best


def accuracies(model, images, labels):
    """Yield the percentage correct under each of `ATTACKS`."""
    for steps, size in ATTACKS.values():
        attacked = attack(model, images, lambda z: cross_entropy(z, labels), steps, size * EPSILON)
        yield 100 * (model(attacked).argmax(1) == labels).float().mean().item()


def main(argv=None):
    arguments = parser(__doc__)
    arguments.add_argument("folder", type=Path, help="holds the IDX files, gzipped or not")
    args = arguments.parse_args(argv)
    scale = QUICK if args.quick else Scale()
    training = load(args.folder, "train", scale.images)
    test = load(args.folder, "t10k", scale.test_images)

    canvas, ((left, right),) = figure(1, 2)
    lines = []
    for k, method in enumerate(METHODS):
        options = tune(method, *training, scale)
        runs = [train(method, options, *training, scale.epochs, s) for s in range(scale.seeds)]
        curves = [np.array(list(enumerate(curve, 1))) for _, curve in runs]
        scores = np.array([list(accuracies(model, *test)) for model, _ in runs])
        last = spread([curve[-1, 1] for curve in curves], ".2f")
        lines.append((method, last, *(spread(score, ".1f") for score in scores.T)))
        band(left, curves, 1, method, linestyle="--" if method == "Ordinary" else "-")
        places = np.arange(3) + 0.17 * (k - 2)
        right.bar(places, np.median(scores, axis=0), width=0.16)
        right.vlines(places, scores.min(axis=0), scores.max(axis=0), color="black")
    table(["Method", "Last loss", *ATTACKS], lines)
    left.set(xlabel="epoch", ylabel="worst of ten losses (ordinary: clean loss)")
    right.set(ylabel="test accuracy, %", xticks=range(3), xticklabels=ATTACKS)
    save(canvas, args.out / "robust_training.png")


if __name__ == "__main__":
    main()
