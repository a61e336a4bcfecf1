"""Seconds a frame in the viewer with 100,000 mice, early and after 500 frames.

A frame is all that the server does for one: ten days of the agents and of the mean field, and the
picture as a PNG. The scene is river_refugia without its cycle, so that the head count holds still.
"""

import json
import statistics
import time

from abm import load_scenario
from experiments.viewer.picture import Picture
from experiments.viewer.scene import Choice, Scene

TIMED = 20  # frames, of which the median is taken
LATE = 500


def measure() -> dict[str, float]:
    changes = {"forcing": None, "run.scale": 11, "run.duration": 10 * (LATE + TIMED)}
    scene = Scene(Choice(load_scenario("river_refugia", changes)))
    picture, seconds, mice = Picture(scene), [], []
    while scene.running:
        start = time.perf_counter()
        scene.step()
        frame = scene.frame()
        picture.draw(frame)
        seconds.append(time.perf_counter() - start)
        mice.append(frame.mice)
    return {
        "mice": statistics.median(mice),
        "seconds_a_frame_early": statistics.median(seconds[:TIMED]),
        "seconds_a_frame_after_500": statistics.median(seconds[LATE:]),
        "seconds_a_frame_mean": statistics.mean(seconds[1:]),  # the first loads the kernels
    }


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
