"""The settings of a fit, checked as they are read.

Each group of the config has a class here, whose fields are the group's keys. The defaults are the files in
`conf/`, for `laden.fit` and `laden train` alike. A default in this file serves a config that lacks the key,
such as one that an older release has stored.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from laden._checks import checked_choice, checked_integer, checked_positive, read_group
from laden._errors import InputError
from laden._limits import MOST_BATCH_SIZE, MOST_STEPS, MOST_THREADS, MOST_WINDOW, WIDEST_CELL
from laden.equation._priors import Prior, read_priors
from laden.grid._cell import CELLS
from laden.lagrangians._networks import ACTIVATIONS, NETWORKS
from laden.selection._settings import SelectionSettings, SeriesSettings
from laden.training._trainer_options import with_options_apart

REGULARISERS = ("paper", "target", "hinge", "none")
_RESIDUALS = ("auto", "pointwise", "weak")
_STARTS = ("auto", "warm_up", "random")
DENSITY = "density"
_LEAST_SQUARES = "levenberg_marquardt"

# The most hidden layers of a shipped network. This is generous, as the usual depth is 2. The layers are a
# plain stack without skip connections, which gets harder to train the deeper it is.
_MOST_LAYERS = 32

# The most units in a hidden layer. Two such layers have about 10,000 parameters, which is near the limit of
# Levenberg–Marquardt's dense normal equations.
_MOST_UNITS = 96


@dataclass(frozen=True)
class NetworkSettings:
    """The architecture of a shipped network.

    Attributes:
        name: "difference", "plain" or "density".
        width: The number of units in a hidden layer.
        staged: Whether the hidden layers get to see their inputs stage by stage; see `_schedule.py`.
        wide: Whether the data may give the network the wide cell. A config of format 3 or before lacks this
            key, and so does not allow it.
        depth: The number of hidden layers.
        activation: The name of the hidden layers' activation.
        of: The inputs of a density's network, as `NeuralDensity` takes them.
        known: The known part of a density.
        normalise: Whether a density's network gets its inputs in units of their spread.
        network: A user's module for a density, or a function that makes one. It replaces the shipped layers.
    """

    name: str
    width: int
    staged: bool = False
    wide: bool = False
    depth: int = 2
    activation: str = "tanh"
    of: Sequence[str] | None = None
    known: str | None = None
    normalise: bool = True
    network: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "activation", checked_choice("network.activation", self.activation, ACTIVATIONS)
        )
        if checked_integer("network.depth", self.depth) > _MOST_LAYERS:
            raise InputError(
                f"network.depth is {self.depth}; use up to {_MOST_LAYERS}, or a network of your own."
            )
        checked_choice("network.name", self.name, (*NETWORKS, DENSITY))
        if checked_integer("network.width", self.width) > _MOST_UNITS:
            raise InputError(
                f"network.width is {self.width}, too wide for dense normal equations; use up to "
                f"{_MOST_UNITS}."
            )


@dataclass(frozen=True)
class LossSettings:
    """The shipped terms of the loss.

    Attributes:
        name: The name of the preset.
        reg_kind: The `kind` of the `Regulariser`.
        reg_weight: The `weight` of the `Regulariser`.
        reg_exponent: The `exponent` of the `Regulariser`.
        reg_target: The `target` of the `Regulariser`.
        residual: "pointwise" takes DEL at single nodes, and "weak" takes its means over windows. "auto"
            leaves the choice to the noise that the data shows.
        window: The numbers of nodes in time and in space that a weak residual averages.
        weight_decay: The `weight` of `WeightDecay`. At zero that term is left out.
    """

    name: str
    reg_kind: str
    reg_weight: float
    reg_exponent: float
    reg_target: float
    residual: str
    window: Sequence[int]
    weight_decay: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "reg_kind", checked_choice("loss.reg_kind", self.reg_kind, REGULARISERS))
        object.__setattr__(self, "residual", checked_choice("loss.residual", self.residual, _RESIDUALS))
        checked_positive("loss.reg_weight", self.reg_weight, zero=True)
        checked_positive("loss.weight_decay", self.weight_decay, zero=True)
        checked_positive("loss.reg_exponent", self.reg_exponent)
        checked_positive("loss.reg_target", self.reg_target)
        if not isinstance(self.window, Sequence) or len(self.window) != 2:
            raise InputError(f"loss.window is {self.window!r}; set it to [nodes in time, nodes in space].")
        for size in self.window:
            checked_integer("loss.window", size, most=MOST_WINDOW)

    @property
    def is_regularised(self) -> bool:
        return self.reg_kind != "none" and self.reg_weight > 0

    @property
    def effective_window(self) -> tuple[int, int]:
        """The numbers of nodes in time and in space that a residual averages. Only a weak one has several."""
        if self.residual != "weak":
            return (1, 1)
        in_time, in_space = self.window
        return (in_time, in_space)


@dataclass(frozen=True)
class OptimiserSettings:
    """The optimiser and its batches.

    Attributes:
        name: "levenberg_marquardt" or "adam". With a `factory` it may be anything.
        batch_size: The number of residuals in a batch.
        iterations: The number of steps on an epoch's one batch. None makes an epoch one pass over the data.
        damping: The first damping of Levenberg–Marquardt in each stage.
        learning_rate: The learning rate of Adam.
        rescale: Whether the scale of L_d is set in closed form under a torch optimiser too.
        factory: Makes a user's own choice of optimiser from the parameters.
    """

    name: str
    batch_size: int
    iterations: int | None = None
    damping: float | None = None
    learning_rate: float | None = None
    rescale: bool = True
    factory: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        checked_integer("optimiser.batch_size", self.batch_size, most=MOST_BATCH_SIZE)
        if self.iterations is not None or self.name == _LEAST_SQUARES:
            checked_integer("optimiser.iterations", self.iterations, most=MOST_STEPS)
        if self.factory:
            return
        name = checked_choice("optimiser.name", self.name, (_LEAST_SQUARES, "adam"))
        if name == "adam":
            checked_positive("optimiser.learning_rate", self.learning_rate)
        else:
            checked_positive("optimiser.damping", self.damping)

    @property
    def is_least_squares(self) -> bool:
        """Whether the optimiser is the shipped Levenberg–Marquardt."""
        return self.name.lower() == _LEAST_SQUARES and not self.factory


@dataclass(frozen=True)
class TrainerSettings:
    """When training stops, and how it runs.

    Attributes:
        max_epochs: The limit on the epochs.
        max_minutes: The limit on the time of model selection and on that of training, or None.
        tolerance: The validation misfit at which training stops.
        patience: The number of epochs without progress after which training stops.
        threads: The number of threads for matrix products and batches.
        progress_bar: Whether to show the progress.
        refits: Whether the verdict may fit again, to find out why a model falls short.
        accelerator: The kind of device on which a torch optimiser trains, as Lightning names it.
        devices: The number of those devices, or their indices.
        strategy: "auto", or "ddp" also on one device.
        precision: 64 or 32, the bits of a torch optimiser's training step.
        options: The further options that are passed on to Lightning's `Trainer`.
    """

    max_epochs: int
    max_minutes: float | None
    tolerance: float
    patience: int
    threads: int
    progress_bar: bool
    refits: bool = True
    accelerator: str = "cpu"
    devices: int | str | Sequence[int] = 1
    strategy: str = "auto"
    precision: int = 64
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        bits = str(self.precision).removesuffix("-true")  # Lightning's own spelling is 32-true
        object.__setattr__(self, "precision", int(checked_choice("trainer.precision", bits, ("64", "32"))))
        object.__setattr__(
            self, "strategy", checked_choice("trainer.strategy", self.strategy, ("auto", "ddp"))
        )
        checked_integer("trainer.max_epochs", self.max_epochs)
        checked_integer("trainer.patience", self.patience)
        checked_integer("trainer.threads", self.threads, most=MOST_THREADS)
        checked_positive("trainer.tolerance", self.tolerance, zero=True)
        if self.max_minutes is not None:
            checked_positive("trainer.max_minutes", self.max_minutes)


@dataclass(frozen=True)
class Settings:
    """All the settings of a fit.

    Attributes:
        seed: Fixes every random draw.
        cell: "auto", "triangle", "box" or "wide".
        cell_width: The number of steps that the wide cell spans, or None to leave that to the fit.
        terms: A user's further candidates for the terms of a formula, as text.
        series: What is settled about the series, and whether model selection runs at all.
        network: The architecture of a shipped network, or a user's module, or a function that makes one.
        loss: The shipped terms of the loss.
        optimiser: The optimiser and its batches.
        trainer: When training stops, and how it runs.
        start: "auto" builds a kinetic term into the network where it can, and otherwise warms it up.
            "warm_up" and "random" start from torch's random weights, with the warm-up and without.
        losses: A user's further loss terms by name. One with the name of a shipped term replaces that term,
            and None drops it.
        scheduler: Makes a scheduler from a torch optimiser.
        priors: What a user knows of a formula's coefficients.
    """

    seed: int
    cell: str
    cell_width: int | None
    terms: tuple[str, ...]
    series: SeriesSettings
    network: NetworkSettings | Callable[..., Any]
    loss: LossSettings
    optimiser: OptimiserSettings
    trainer: TrainerSettings
    start: str = "auto"
    losses: Mapping[str, Any] = field(default_factory=dict)
    scheduler: Callable[..., Any] | None = None
    priors: tuple[Prior, ...] = ()

    def __post_init__(self) -> None:
        """Refuse settings that contradict each other."""
        if self._asks_for_wide_cell and self.cell in ("triangle", "box"):
            raise InputError(f"cell={self.cell} has the width 1; drop cell_width, or set cell=wide.")
        if self.series.enabled and (
            self.has_shipped_density or not isinstance(self.network, NetworkSettings)
        ):
            raise InputError("A density or a network of your own is trained alone; drop series.enabled=true.")
        if self.priors and not self.uses_series:
            raise InputError(
                "Priors bear on a formula, and a network has none; drop fixed, bounds and without."
            )

    @property
    def has_shipped_density(self) -> bool:
        """Whether the network is the preset `density`."""
        return isinstance(self.network, NetworkSettings) and self.network.name == DENSITY

    @property
    def _asks_for_wide_cell(self) -> bool:
        return self.cell == "wide" or (self.cell_width or 1) > 1

    @property
    def asks_for_series_form(self) -> bool:
        """Whether a wide cell, damping or a medium is set. A shipped network takes those from a series."""
        return bool(self._asks_for_wide_cell or self.series.damped or self.series.medium)

    @property
    def may_widen(self) -> bool:
        """Whether the data may give the network the wide cell."""
        return isinstance(self.network, NetworkSettings) and self.network.wide

    @property
    def uses_series(self) -> bool:
        """Whether model selection among series and formulas runs.

        Unless `series.enabled` settles it, selection runs only if nothing about training departs from the
        usual. Someone who sets another network, optimiser, loss or start wants to see that network trained.
        """
        if self.series.enabled is not None:
            return self.series.enabled
        has_usual_network = isinstance(self.network, NetworkSettings) and self.network.staged
        has_usual_optimiser = self.optimiser.is_least_squares and not self.scheduler
        has_usual_loss = self.loss.is_regularised and not self.losses
        return has_usual_network and has_usual_optimiser and has_usual_loss and self.start == "auto"

    @property
    def selection(self) -> SelectionSettings:
        """The settings for model selection. For a network that is trained alone, the series is turned off."""
        series = self.series
        weight_decay = self.loss.weight_decay
        if not self.uses_series:
            series = replace(series, enabled=False)
            weight_decay = 0.0  # it is meant for the network, and not for a series that lends it a form
        return SelectionSettings(
            seed=self.seed,
            tolerance=self.trainer.tolerance,
            terms=self.terms,
            series=series,
            cell=self.cell,
            cell_width=self.cell_width,
            residual=self.loss.residual,
            window=self.loss.effective_window,
            minutes=self.trainer.max_minutes,
            weight_decay=weight_decay,
            priors=self.priors,
            refits=self.trainer.refits,
        )

    @staticmethod
    def read(config: Mapping[str, Any]) -> "Settings":
        """Return the settings in a config, or raise `InputError`.

        Args:
            config: Plain containers shaped like `conf/train.yaml`, in which every `_target_` has been built.
                A config that was stored in format 1 names no series, and so trains the network alone.
        """
        cell_width = config.get("cell_width")
        if cell_width is not None and checked_integer("cell_width", cell_width) > WIDEST_CELL:
            raise InputError(f"cell_width is {cell_width}; set it to {WIDEST_CELL} or less.")

        losses = config.get("losses") or {}
        if not isinstance(losses, Mapping):
            raise InputError(f"losses is {losses!r}; give named terms, such as {{'mine': term}}.")

        scheduler = config.get("scheduler")
        if scheduler is not None and not callable(scheduler):
            raise InputError(
                f"scheduler is {scheduler!r}; give a function from the optimiser to a scheduler."
            )

        return Settings(
            seed=checked_integer("seed", config["seed"], 0),
            cell=checked_choice("cell", config["cell"], ("auto", *CELLS)),
            cell_width=cell_width,
            terms=_read_terms(config.get("terms")),
            series=read_group(SeriesSettings, "series", config.get("series") or {}),
            network=_read_network(config["network"]),
            loss=read_group(LossSettings, "loss", config["loss"]),
            optimiser=read_group(OptimiserSettings, "optimiser", config["optimiser"]),
            trainer=read_group(TrainerSettings, "trainer", with_options_apart(config["trainer"])),
            start=checked_choice("start", config.get("start", "auto"), _STARTS),
            losses=losses,
            scheduler=scheduler,
            priors=read_priors(config.get("fixed"), config.get("bounds"), config.get("without")),
        )


def _read_terms(terms: Any) -> tuple[str, ...]:
    """Return a formula's further terms, of which the config may hold none, a single one or a list."""
    if not terms:
        return ()
    if isinstance(terms, str):
        return (terms,)
    return tuple(str(term) for term in terms)


def _read_network(network: Any) -> NetworkSettings | Callable[..., Any]:
    """Return a user's module or function as it is, and otherwise read the group of a shipped network."""
    if callable(network):
        return network
    return read_group(NetworkSettings, "network", network)
