"""Small models of every kind that a release stores, with the answers that they gave before they were saved.

To store them for a new format, run this from the root of a checkout of its release:

    PYTHONPATH=. python tests/stored_kinds.py tests/fixtures/format_N/kinds KIND ...

Name the kinds that are new, or whose storage has changed. Each kind gets a folder with the `model`, a short
`recording.npz` to ask it about, and its `answers`.
"""

import json
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import torch

import laden
from benchmarks import specimens
from benchmarks.architectures import potential
from benchmarks.cases import physics
from benchmarks.recordings import with_noise
from benchmarks.solvers import on_ring
from laden.lagrangians import Wave

ROWS = 24
STEPS_AHEAD = 6


class OwnNetwork(torch.nn.Module):
    """A user's L_d on the triangle, with a buffer beside its weights."""

    def __init__(self):
        super().__init__()
        self.register_buffer("scale", torch.tensor(0.5))
        self.layers = torch.nn.Sequential(torch.nn.Linear(3, 8), torch.nn.Tanh(), torch.nn.Linear(8, 1))

    def forward(self, cell):
        return self.layers(self.scale * cell.flatten(-2))[..., 0]


# Each of these returns the training data, the keywords of `laden.fit`, and the recording to ask about.


def specimen(name, noise=0.0):
    made = specimens.SPECIMENS[name]()
    recording = {"u": made.test[0]}
    if made.inputs is not None:
        recording["inputs"] = made.inputs[0]
    if noise:
        return with_noise(made.train, noise), made.keywords, recording
    return made.train, made.keywords, recording


def physical(make):
    case = make(0)
    recording = {"u": case.test}
    if case.inputs is not None:
        recording["inputs"] = case.inputs
    if case.at:
        recording["at"] = np.array(list(case.at.values()))
    return case.train, case.keywords, recording


def ring(law, noise=0.0, **options):
    sizes = {"points": 48, "length": 8.0, "rows": 121, "count": 2}
    train, test, steps = on_ring(law, **sizes | options)
    if noise:
        return with_noise(train, noise), steps, {"u": with_noise(test, noise, 1)[0]}
    return train, steps, {"u": test[0]}


def quiet_ends():
    """A noisy pulse that never reaches the ends, so that the model holds their quiet motion."""
    t, x = np.meshgrid(0.05 * np.arange(61), 0.25 * np.arange(96), indexing="ij")
    u = np.exp(-((x - 12 - t) ** 2)) + np.exp(-((x - 12 + t) ** 2)) / 2
    return with_noise(u, 0.01), {"dt": 0.05, "dx": 0.25}, {"u": u}


def papers_waves():
    u = laden.simulate(Wave(0.025, 0.05), trajectories=9)
    return u[1:], {"dt": 0.025, "dx": 0.05}, {"u": u[0]}


def sine_gordon(u, v, D):
    return D(u, 2) - np.sin(u)


def in_a_medium(u, v, D):
    return D((1 + 0.3 * np.sin(2 * np.pi * D.x / 8)) * D(u)) - u


def damped(u, v, D):
    return D(u, 2) - np.sin(u) - 0.1 * v


def schroedinger(u, D):
    return 0.5j * D(u, 2) - 1j * np.abs(u) ** 2 * u


def membrane(u, v, D):
    return D(u, 2) + D(u, 2, 1) - u


AS_BOTH = {
    "spring_end": partial(specimen, "spring_end"),
    "tip_mass": partial(specimen, "tip_mass"),
    "viscosity": partial(specimen, "viscous_string"),
    "damping": partial(ring, damped),
    "medium": partial(ring, in_a_medium),
    "noise": partial(ring, sine_gordon, noise=0.01),
    "complex": partial(ring, schroedinger, order=1, kind="complex", dt=0.02, size=0.4),
    "plane": partial(ring, membrane, dimensions=2, points=16, rows=61, band=1.0),
}
KINDS = {
    **{f"{name}_formula": (make, {}) for name, make in AS_BOTH.items()},
    **{f"{name}_series": (make, {"series": True}) for name, make in AS_BOTH.items()},
    # Without noise a series predicts this drive as well as its formula does, and wins.
    "drive_formula": (partial(specimen, "shaken", noise=0.01), {}),
    "drive_series": (partial(specimen, "shaken"), {"series": True}),
    # A series takes neither a pump nor a parameter.
    "pump_formula": (partial(physical, physics.pumped), {}),
    "family_formula": (partial(physical, physics.tension), {}),
    "family_network": (partial(physical, physics.tension), {"series": False, "max_epochs": 2}),
    "quiet_ends_formula": (quiet_ends, {}),
    "own_network": (papers_waves, {"network": OwnNetwork, "max_epochs": 4}),
    "density_network": (partial(ring, damped), {"network": "density", "max_epochs": 3}),
    "spring_end_density_network": (partial(specimen, "spring_end"), {"network": "density", "max_epochs": 3}),
    "own_density_network": (partial(ring, sine_gordon, noise=0.01), {"network": potential, "max_epochs": 3}),
}


def opened(folder):
    if folder.name == "own_network":
        return laden.load(folder / "model", lagrangian=OwnNetwork())
    if folder.name == "own_density_network":
        return laden.load(folder / "model", lagrangian=potential())
    return laden.load(folder / "model")


def words_of(theory):
    """What a theory says about itself, as JSON would return it."""
    verdict = theory.verdict()
    words = {
        "simulator": theory.simulator,
        "cell": theory.cell,
        "boundary": theory.boundary,
        "inputs": theory.inputs,
        "parameters": theory.parameters,
        "equation": str(theory.equation()),
        "verdict": [verdict.trusted, verdict.message, verdict.causes, verdict.band],
        "choices": theory.choices(),
    }
    return json.loads(json.dumps(words))


def member_of(theory, recording):
    """The theory itself, or the member of a family that a recording belongs to."""
    if "at" not in recording:
        return theory
    return theory.at(**dict(zip(theory.parameters, recording["at"], strict=True)))


def numbers_of(theory, recording):
    """What a theory computes from a recording. A question that it refuses is left out."""
    theory = member_of(theory, recording)
    u = recording["u"]
    inputs = recording.get("inputs")
    past = len(u) - STEPS_AHEAD

    def forecast():
        band = theory.forecast(u[:past], STEPS_AHEAD, inputs=inputs)
        return np.stack([band.low, band.mean, band.high])

    questions = {
        "prediction": lambda: theory.propagate(u[0], u[1], len(u) - 1, inputs=inputs),
        "residual": lambda: theory.residual(u, inputs=inputs),
        "energy": lambda: theory.energy(u),
        "forecast": forecast,
    }
    numbers = {}
    for name, ask in questions.items():
        try:
            numbers[name] = ask()
        except laden.InputError:
            continue
    return numbers


def store(name, folder):
    make, settings = KINDS[name]
    train, keywords, recording = make()
    recording = {key: values[:ROWS] for key, values in recording.items()}
    theory = laden.fit(train, **keywords, **settings)
    assert name.endswith(theory.simulator), f"{name} is won by a {theory.simulator}"
    theory.save(folder / "model")
    np.savez(folder / "recording.npz", **recording)
    np.savez(folder / "answers.npz", **numbers_of(theory, recording))
    (folder / "answers.json").write_text(json.dumps(words_of(theory), indent=1) + "\n", "utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore", laden.LadenWarning)
    for kind in sys.argv[2:]:
        target = Path(sys.argv[1], kind)
        if not target.exists():  # a released fixture is never rewritten
            store(kind, target)
