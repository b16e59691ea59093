"""Simulated choice surveys, and running a study on them."""

import json

import numpy as np
import pandas as pd

from modeshift.cli import main

from support.environment import write_config

CHOICE = {
    "constants": {"CAR": "car"},
    "coefficients": {
        "TIME": {"bus": "bus_time", "car": "car_time"},
        "COST": {"bus": "bus_cost", "car": "car_cost"},
    },
    "value_of_time": {"time": "TIME", "cost": "COST", "unit": "EUR/h"},
}


def survey(cost, travellers=300, each=4, seed=0):
    """`cost` is one coefficient for all, or one for each traveller. Time's is -1."""
    rng, size = np.random.default_rng(seed), travellers * each
    person = np.repeat(np.arange(travellers), each)
    names = ["bus_time", "car_time", "bus_cost", "car_cost"]
    frame = pd.DataFrame(rng.uniform(0, 3, (size, 4)).round(2), columns=names)
    lead = 0.5 - (frame.car_time - frame.bus_time) + rng.logistic(size=size)
    lead += np.broadcast_to(cost, travellers)[person] * (frame.car_cost - frame.bus_cost)
    return frame.assign(person=person, mode=np.where(lead > 0, "car", "bus"))


def arguments(folder, study, *frames, **tables):
    paths = [str(folder / f"{number}.csv") for number in range(len(frames))]
    for frame, path in zip(frames, paths, strict=True):
        frame.to_csv(path, index=False)
    config = {"survey": {"traveller": ["person"]}, "choice": CHOICE, **tables}
    config = write_config(folder, {name: table for name, table in config.items() if table})
    return ["study", study, *paths, "--config", str(config)]


def printed(capsys, command):
    assert main(command) == 0
    text = capsys.readouterr().out
    return json.loads(text) if "--json" in command else text
