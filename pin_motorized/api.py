"""Imports every public name. The package re-exports them from here on first use."""

from .design.brief import Brief
from .design.codesign import check, codesign, save_design, sweep
from .design.result import Design
from .design.sizing.assessment import Assessment
from .design.sweep import SweepPoint, pareto_front
from .dynamics.differentiable import DifferentiableModel
from .errors import InputError, NoSolutionError
from .frontend.plan import Plan, load_plan
from .frontend.planner import Planner, plan
from .frontend.robot import Robot, export
from .motor.datasheet import DatasheetMotor
from .motor.field_check import solve_field
from .motor.gear import Gear
from .motor.geometry import GeometryMotor, MotorConstants
from .motor.ratings.servo import servo
from .motor.thermal import Thermal
from .planning.custom_terms import Constraint, Cost, Stage, Upright
from .planning.goals import Align, Configuration, Grasp, Pose, Reach, Together
from .planning.object_goals import Pick, Place
from .planning.sensitivity.derivatives import Sensitivities
from .planning.task import Task
from .planning.tool_paths.path_goal import ToolPath
from .report.output import show, view, write_report
from .robot.battery.pack import Battery
from .robot.obstacles import Box, Cylinder, Map, Mesh, Points, Sphere
from .robot.settings import Base, JointSettings, Payload, Wheel
from .simulation.contact.contact_replay import simulate_contact
from .simulation.drive_replay import replay_drive
from .simulation.sensing import Noise
from .simulation.tracking import Simulation, simulate
from .study import Study, load, load_study
from .validation.checks import validate

__all__ = [
    "Align", "Assessment", "Base", "Battery", "Box", "Brief", "Configuration", "Constraint", "Cost", "Cylinder",
    "DatasheetMotor", "Design", "DifferentiableModel", "Gear", "GeometryMotor", "Grasp", "InputError", "JointSettings",
    "Map", "Mesh", "MotorConstants", "NoSolutionError", "Noise", "Payload", "Pick", "Place", "Plan", "Planner",
    "Points", "Pose", "Reach", "Robot", "Sensitivities", "Simulation", "Sphere", "Stage", "Study", "SweepPoint", "Task",
    "Thermal", "Together", "ToolPath", "Upright", "Wheel", "check", "codesign", "export", "load", "load_plan",
    "load_study", "pareto_front", "plan", "replay_drive", "save_design", "servo", "show", "simulate",
    "simulate_contact", "solve_field", "sweep", "validate", "view", "write_report",
]  # fmt: skip
