"""From a complex recording to the charge of its solitons against their frequency, dashed where unstable."""

import laden

# Short recordings of random waves of ψ_tt = ψ_xx - ψ + |ψ|²ψ, without any soliton. Load your own instead.
dt, dx = 0.05, 0.15625
text = "(u_t^2 + v_t^2 - u_x^2 - v_x^2 - u^2 - v^2)/2 + (u^2 + v^2)^2/4"
truth = laden.lagrangians.Formula(dt, dx, text)
parts = laden.simulate(truth, points=128, steps=24, trajectories=16, amplitude=0.38, accurate=True)
psi = parts[..., 0] + 1j * parts[..., 1]

theory = laden.fit(psi, dt, dx)
soliton = theory.soliton(frequency=0.8)
print(f"At frequency 0.8 the soliton has the charge {soliton.charge:.4f}, and is {soliton.spectrum()}.")

branch = theory.branch(kind="soliton", frequencies=(0.5, 0.95), points=20)
print(branch)
branch.plot().savefig("solitons.png", dpi=130)
