"""Plan for a robot with two arms to lift a box in both hands from one table, drive, and put it on another.

python scripts/recipes/two_hands.py [DIR [ROBOT LEFT_TOOL RIGHT_TOOL]]

The robot is TIAGo with two arms, unless you give another. For Rainbow's RB-Y1, give its URDF, ee_left and ee_right.
"""

import sys
from pathlib import Path

import pin_motorized as pm

out = Path(sys.argv[1] if len(sys.argv) > 1 else "out/two-hands")
source, *hands = sys.argv[2:] or ["example:tiago_dual", "hand_left_grasping_frame", "hand_right_grasping_frame"]
robot = pm.load(source, end_effector=hands)
room = [
    pm.Box([1.6, 0, 0.35], [0.6, 1.0, 0.7], name="first table"),
    pm.Box([0, 2.2, 0.375], [1.0, 0.6, 0.75], name="second table"),
    pm.Box([1.45, 0, 0.8], [0.2, 0.3, 0.2], name="box", mass=0.5),
]
goals = [pm.Pick("box", tool=hands, squeeze=10, max_tilt=0.15), pm.Place("box", [0, 2.05, 0.85])]
plan = pm.plan(robot, goals, cost="smooth", obstacles=room)

plan.save(out)
pm.write_report(plan, out / "report.html", pm.simulate(plan))
print(f"{plan}; it picks at {plan.arrival_times[0]:.1f} s. Open {out / 'report.html'}")
