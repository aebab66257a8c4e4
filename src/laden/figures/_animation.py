"""A plane's data, prediction and error in motion."""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from laden._atomic import replacing
from laden.figures._fields import Arrays, scale_of, show, show_error
from laden.figures._style import Look, panels


def animate(arrays: Arrays, path: Path, look: Look) -> None:
    """As a GIF, which the MLflow dashboard plays."""
    fields, steps = (
        [arrays[f"verdict/{name}"] for name in ("reference", "prediction", "error_map")],
        arrays["verdict/prediction_steps"],
    )
    titles, frames = ("Unseen data", "Prediction", "Error"), []
    with Look(look.formats, 7.5, look.style).applied():
        figure, axes = panels(3, across=3, height=2.2, bar=True)
        images = [show(axes[i], fields[i], steps, "", **scale_of(fields[0])) for i in (0, 1)] + [
            show_error(axes[2], fields[2], steps)
        ]
        canvas = FigureCanvasAgg(figure)
        for t in range(len(fields[0])):
            for panel, image, field, title in zip(axes, images, fields, titles, strict=True):
                image.set_data(np.maximum(field[t].T, image.norm.vmin))
                panel.set_title(f"{title}, $t$ = {t * steps[0]:.2f}")
            canvas.draw()
            frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    with replacing(path) as file:
        frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=120, loop=0)
