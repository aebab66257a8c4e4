"""Line plots of one run: training, and what the learned theory holds."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from laden.figures._fields import Arrays
from laden.figures._style import COLOURS, panels

_REFERENCE = {"color": "black", "linestyle": "--", "linewidth": 1}


def loss(arrays: Arrays) -> Figure:
    figure, axes = panels(2)
    curves = [
        (0, "train/loss_del", r"$\ell_\mathrm{DEL}$", "-"),
        (0, "train/loss_reg", r"$\ell_\mathrm{reg}$", "-"),
        (0, "val/loss_del", r"$\ell_\mathrm{DEL}$, validation", "o"),
        (1, "val/misfit", "validation", "o-"),
    ]
    for panel, name, label, style in curves:
        steps, values = arrays.get(f"curve/{name}", np.zeros((2, 0)))
        if (good := np.isfinite(values) & (values > 0)).any():
            axes[panel].semilogy(steps[good], values[good], style, markersize=3, label=label)
    axes[0].set(xlabel="optimiser step", ylabel="loss")
    axes[1].set(xlabel="optimiser step", ylabel="validation misfit (scale-free)", xlim=axes[0].get_xlim())
    if axes[0].lines:
        axes[0].legend()
    return figure


def dispersion(arrays: Arrays) -> Figure:
    figure, (frequency, growth) = panels(2)
    k, excited = arrays["dispersion/k"], arrays["dispersion/excited"]
    lines = frequency.plot(k, arrays["dispersion/omega"], "o-", color=COLOURS[0], markersize=3)
    lines[0].set_label("learned")
    if "dispersion/reference" in arrays:
        frequency.plot(k, arrays["dispersion/reference"], **_REFERENCE)[0].set_label("reference")
    frequency.set(xlabel="wavenumber $k$", ylabel=r"Re $\omega$", title="Dispersion relation")
    rate = arrays["dispersion/growth"]
    for chosen, label, marker in ((excited, "excited by the data", "o"), (~excited, "not excited", "x")):
        if chosen.any():
            growth.plot(k[chosen], rate[chosen], marker, markersize=4, label=label)
    top = max(rate.max(), 1e-3 * np.abs(arrays["dispersion/omega"]).max(), 1e-12)
    growth.set(xlabel="wavenumber $k$", ylabel=r"Im $\omega$", title="Growth", ylim=(-0.05 * top, 1.1 * top))
    frequency.legend()
    growth.legend()
    return figure


def wave_speeds(arrays: Arrays) -> Figure:
    figure, (axes,) = panels(1, 4.6)
    rising = np.argsort(arrays["survey/amplitude"], kind="stable")  # a wave may turn round as it grows
    mode, branch, amplitude, speed, status = (
        arrays[f"survey/{name}"][rising] for name in ("mode", "branch", "amplitude", "speed", "status")
    )
    verified, modes = status == "verified", sorted(set(mode))
    for m, b, forward in sorted(
        set(zip(mode, branch, speed > 0, strict=True)), key=lambda key: (*key[:2], not key[2])
    ):
        chosen = (mode == m) & (branch == b) & ((speed > 0) == forward) & verified
        if chosen.any():
            style = {"color": COLOURS[modes.index(m) % len(COLOURS)], "markersize": 5, "fillstyle": "none"}
            label = f"mode {m}, {'right' if forward else 'left'}" if b == 0 else None
            axes.plot(
                amplitude[chosen], np.abs(speed[chosen]), ">-" if forward else "<:", label=label, **style
            )
    if not verified.all():
        axes.plot(
            amplitude[~verified], np.abs(speed[~verified]), "x", color=COLOURS[-1], label="not verified"
        )
    axes.set(xlabel="amplitude", ylabel="speed $|c|$", title="Travelling waves")
    axes.ticklabel_format(useOffset=False)
    figure.legend(loc="outside right center")
    return figure


def energy(arrays: Arrays) -> Figure:
    figure, (axes,) = panels(1, 4.6)
    values = arrays["energy/values"]
    t, change = arrays["energy/dt"] * np.arange(len(values)), (values - values[0]) / abs(values[0])
    axes.plot(t, change, linewidth=0.4, color=COLOURS[5], label="each step")
    if len(values) >= 200:
        window = np.hanning(len(values) // 10)
        smooth_t, smooth = (np.convolve(part, window / window.sum(), "valid") for part in (t, change))
        axes.plot(smooth_t, smooth, color="black", label="running mean")
    axes.set(xlabel="$t$", ylabel="$(E - E_0)/|E_0|$", title="Discrete energy")
    figure.legend(loc="outside right center")
    return figure


def force(arrays: Arrays) -> Figure:
    figure, (axes,) = panels(1)
    axes.plot(arrays["force/u"], arrays["force/learned"], linewidth=2.5, label="learned")
    if "force/reference" in arrays:
        axes.plot(arrays["force/u"], arrays["force/reference"], label="reference", **_REFERENCE)
    axes.set(xlabel="$u$", ylabel="$V'(u)$", title="Force over the range of the data")
    axes.legend()
    return figure


def solvability(arrays: Arrays) -> Figure:
    figure, axes = panels(2)
    rho = np.log10(arrays["solvability/rho"])
    rho = rho[np.isfinite(rho)]
    axes[0].hist(rho, 31, range=(rho.min() - 0.05, rho.max() + 0.05) if len(rho) else None)
    axes[0].set(xlabel=r"$\log_{10} \rho^*$", ylabel="cells", title="Conditioning of a time step")
    axes[0].xaxis.set_major_locator(MaxNLocator(5))
    counts = np.bincount(arrays["solvability/iterations"], minlength=5)
    axes[1].bar(np.arange(1, len(counts)), counts[1:])
    axes[1].set(xlabel="Newton iterations", ylabel="rows that converged", title="Cost of a time step")
    axes[1].xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
