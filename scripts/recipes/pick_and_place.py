"""Plan for a Panda on a mobile base to take a box from one table, around a pillar, and put it on another.

python scripts/recipes/pick_and_place.py [DIR]
"""

import sys
from pathlib import Path

import pin_motorized as pm

out = Path(sys.argv[1] if len(sys.argv) > 1 else "out/pick-and-place")
ready = {"panda_joint2": -0.785, "panda_joint4": -2.356, "panda_joint6": 1.571, "panda_joint7": 0.785}
robot = pm.load("example:panda", base=pm.Base(mass=60, size=[0.7, 0.55, 0.4]), start=ready)
room = [
    pm.Box([1.7, -0.4, 0.33], [0.6, 0.9, 0.66], name="first table"),
    pm.Box([0.2, 2.4, 0.3], [0.9, 0.6, 0.6], name="second table"),
    pm.Cylinder([0.9, 0.95, 0.8], radius=0.1, length=1.6, name="pillar"),
    pm.Box([1.55, -0.4, 0.74], [0.06, 0.12, 0.16], name="box", mass=1.0),
]
goals = [pm.Pick("box", max_tilt=0.15), pm.Place("box", [0.2, 2.25, 0.68]), pm.Configuration(ready, base=[-0.6, 1, 0])]
plan = pm.plan(robot, goals, cost="smooth", obstacles=room)

plan.save(out)
pm.write_report(plan, out / "report.html", pm.simulate(plan))
print(f"{plan}; it picks at {plan.arrival_times[0]:.1f} s. Open {out / 'report.html'}")
