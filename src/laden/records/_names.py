"""What settings and metrics are called in a paper. Mathematics stands between dollar signs."""

import re

SETTINGS = {
    "mesh.dt": r"$\Delta t$",
    "mesh.dx": r"$\Delta x$",
    "mesh.dy": r"$\Delta y$",
    "mesh.duration": "$T$",
    "mesh.length": "length",
    "data.dt": r"$\Delta t$",
    "data.dx": r"$\Delta x$",
    "data.noise": r"noise $\sigma$",
    "data.stride_t": "thinning in $t$",
    "data.stride_x": "thinning in $x$",
    "cell_width": "cell width",
    "network.width": "network width",
    "network.depth": "network depth",
    "network.activation": "activation",
    "series.fit_trajectories": "trajectory fit",
    "loss": "regulariser",
    "loss.reg_weight": r"weight of $\ell_\mathrm{reg}$",
    "loss.weight_decay": "weight decay",
    "data.trajectories": "trajectories",
    "optimiser.learning_rate": "learning rate",
    "loss.reg_kind": "regulariser",
    "loss.reg_exponent": r"exponent of $\ell_\mathrm{reg}$",
}
METRICS = {
    "propagation/relative_l2": "relative test error",
    "propagation/error_T": "error up to $T$",
    "propagation/max_error_T": "worst error up to $T$",
    "propagation/error_5T": "error up to $5T$",
    "propagation/max_error_5T": "worst error up to $5T$",
    "propagation/failures": "failures",
    "validation/error": "validation error",
    "baselines/network/relative_l2": "stencil network's test error",
    "baselines/pysindy/relative_l2": "PySINDy's test error",
    "verdict/error": "expected error",
    "test/misfit": "test misfit",
    "test/loss_del": r"test $\ell_\mathrm{DEL}$",
    "test/loss_reg": r"test $\ell_\mathrm{reg}$",
    "equation/misfit": "misfit of the equation",
    "energy/drift": "energy drift",
    "wave/speed": "wave speed",
}


class Label(str):
    """A name of laden's own, whose dollar signs mean mathematics. Any other text is only text."""

    __slots__ = ()


def label(key: str) -> str:
    known = SETTINGS.get(key) or METRICS.get(key)
    return Label(known) if known else re.sub(r"[_/.]", " ", key.removeprefix("data.").removeprefix("loss."))


def file_name(text: str) -> str:
    return re.sub(r"[^\w.=-]+", "_", text).strip("._")[:80] or "unnamed"
