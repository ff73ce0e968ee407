"""A robot's dynamics and motors as CasADi functions of its state and of chosen values, for users' own optimisations."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from ..errors import Array, check_type
from ..motor.base import Motor
from ..motor.geometry import GeometryMotor
from ..motor.thermal import Thermal, magnet_temperature
from ..robot import named_values as robot_values
from ..robot.mounted_inertias import payload_values
from ..robot.robot_system import RobotSystem
from ..robot.structure import actuation
from ..robot.structure.joints import Friction
from ..scalar_math import symbols
from .equations_of_motion import Dynamics, choose_backend
from .inertia_consistency import link_margins


class DifferentiableModel:
    """A robot's dynamics and motors as `casadi.Function`s of the free values `beta`. Get one from `Robot.dynamics`.

    The functions take numbers, SX or MX. `q`, `v`, `a` and `tau` are those of `robot.model`, with a row for each of
    `robot.joint_names`, and `u` has one for each of `robot.input_names`. A `speed` and a `torque` are at the motors'
    shafts, with a row for each of `motor_names`. Units are SI, unless a value's name says otherwise.

    Attributes:
        names, values: of the entries of `beta`.
        bounds: a row of lower and a row of upper bounds for `beta`.
        motor_names: the joints that have a motor.
        backend: "pinocchio.casadi" or "builtin".
        coupling, offset: q = coupling @ z + offset and v = coupling @ ż, where z has a row for each input.
            Without coupled joints, z is q.
    """

    def __init__(
        self,
        system: RobotSystem,
        free: str | Sequence[str] | None,
        backend: str,
        thermal: Thermal,
        exact_friction: bool,
    ) -> None:
        check_type("thermal", thermal, Thermal, "a Thermal")
        check_type("exact_friction", exact_friction, bool, "true or false")
        present = robot_values.chosen_values(system, robot_values.beta_names(system) if free is None else free)
        self.names = tuple(present)
        self.values: Array = np.array(list(present.values()))
        self.bounds: Array = np.array([robot_values.bounds_of(system, name) for name in present]).reshape(-1, 2).T
        self.motor_names = tuple(system.motors)
        self.backend = choose_backend(backend)
        self.coupling: Array = system.structure.coupling.copy()
        self.offset: Array = system.structure.offset.copy()
        self._system, self._thermal, self._exact_friction = system, thermal, exact_friction
        self._symbols = {
            **dict(zip(("q", "v", "a", "tau"), symbols(len(system.joint_names), "q v a tau"), strict=True)),
            **dict(zip(("speed", "torque"), symbols(len(system.motors), "speed torque"), strict=True)),
            "u": ca.SX.sym("u", len(system.input_names)),
            "beta": ca.SX.sym("beta", len(present)),
        }
        free_values = {name: self._symbols["beta"][index] for index, name in enumerate(present)}
        self._motors, self._payloads = robot_values.substituted(system, free_values)

    def __repr__(self) -> str:
        return f"<DifferentiableModel of {self._system.structure.description.name!r}: {len(self.names)} free values>"

    @cached_property
    def _dynamics(self) -> Dynamics:
        return Dynamics(self._system, self.backend, self._motors, ca.SX(ca.vertcat(*payload_values(self._payloads))))

    def _function(self, name: str, inputs: str, output: str, expression: ca.SX) -> ca.Function:
        """Wrap `expression` as a `casadi.Function` of the symbols that `inputs` names, separated by spaces."""
        arguments = [self._symbols[each] for each in inputs.split()]
        return ca.Function(name, arguments, [ca.densify(ca.SX(expression))], inputs.split(), [output])

    def _named_symbols(self, names: str) -> list[ca.SX]:
        """The symbolic vectors with these names, which are separated by spaces."""
        return [self._symbols[name] for name in names.split()]

    def _independent(self, names: str) -> list[ca.SX]:
        """The named symbolic vectors, reduced to the independent coordinates by dropping the rows of coupled joints."""
        return [vector[list(self._system.structure.independent)] for vector in self._named_symbols(names)]

    def _friction(self, v: ca.SX) -> actuation.Laws:
        """The friction law of each coordinate: exact Coulomb friction in the direction of `v`, or None to smooth it."""
        return [Friction(sign) for sign in ca.vertsplit(ca.sign(v))] if self._exact_friction else None

    def _for_each_motor(self, value: Callable[[Motor, ca.SX, ca.SX], ca.SX]) -> ca.SX:
        """A column with `value(motor, speed, torque)` for each motor, at the symbolic speed and torque of its shaft."""
        speed, torque = self._named_symbols("speed torque")
        rows = (value(motor, speed[row], torque[row]) for row, motor in enumerate(self._motors.values()))
        return ca.vertcat(ca.SX(0, 1), *rows)

    @cached_property
    def rnea(self) -> ca.Function:
        """(q, v, a, beta) → tau: inverse dynamics as `pin.rnea` gives it, with no friction, springs or coupling."""
        return self._function(
            "rnea", "q v a beta", "tau", self._dynamics.backend.rnea(*self._named_symbols("q v a"))[0]
        )

    @cached_property
    def aba(self) -> ca.Function:
        """(q, v, tau, beta) → a: forward dynamics, the inverse of `rnea`."""
        return self._function("aba", "q v tau beta", "a", self._dynamics.backend.aba(*self._named_symbols("q v tau")))

    @cached_property
    def mass_matrix(self) -> ca.Function:
        """(q, beta) → M: the joint-space inertia matrix, with the rotors and both triangles."""
        q, a = self._named_symbols("q a")
        forces = self._dynamics.backend.rnea(q, ca.SX.zeros(q.shape), a)[0]
        matrix = ca.substitute(ca.tril(ca.jacobian(forces, a)), a, ca.SX.zeros(a.shape))
        return self._function("mass_matrix", "q beta", "M", ca.tril2symm(matrix))

    @cached_property
    def inputs(self) -> ca.Function:
        """(q, v, a, beta) → u: the inputs that produce this motion, with gears, friction, springs and coupled joints.

        Each is a torque in N·m or a force in N at the joint, as in `Plan.u`, and not at the motor's shaft. The second
        input of a differential drive is the sideways force that the floor must give.
        """
        z, v, a = self._independent("q v a")
        return self._function("inputs", "q v a beta", "u", self._dynamics.inputs(z, v, a, self._friction(v)))

    @cached_property
    def acceleration(self) -> ca.Function:
        """(q, v, u, beta) → a: the joint accelerations that the inputs cause, which is the inverse of `inputs`. A
        differential drive ignores its second input, and does not slip.
        """
        z, v = self._independent("q v")
        rates = self._dynamics.accelerations(z, v, self._symbols["u"], self._friction(v))
        return self._function("acceleration", "q v u beta", "a", ca.sparsify(ca.DM(self.coupling)) @ rates)

    @cached_property
    def side_slip(self) -> ca.Function:
        """(q, v) → slip: the sideways speed of a differential drive's axle, which must be zero; 0 for other bases."""
        structure, state = self._system.structure, map(ca.vertsplit, self._independent("q v"))
        slip = actuation.axle_velocity(structure, *state)[1] if self._system.drive == "differential" else 0.0
        return self._function("side_slip", "q v", "slip", slip)

    @property
    def tool_placement(self) -> ca.Function:
        """(q) → the first tool's 4×4 placement in the world."""
        return self.tool_placements[self._system.end_effector]

    @cached_property
    def tool_placements(self) -> Mapping[str, ca.Function]:
        """The function (q) → its 4×4 placement in the world, for each tool by name."""
        tools = (ca.horzcat(*tool) for tool in self._dynamics.tools_at(self._symbols["q"]))
        return {
            name: self._function("tool_placement", "q", "placement", ca.vertcat(tool, ca.DM([[0, 0, 0, 1]])))
            for name, tool in zip(self._system.structure.tool_names, tools, strict=True)
        }

    @cached_property
    def motor_speed(self) -> ca.Function:
        """(v, beta) → speed: each motor's shaft speed in rad/s, at these joint velocities.

        For a wheel's motor, give the base's x and y velocity in the base's own axes.
        """
        v, wheels = self._symbols["v"], self._system.structure.wheel_set
        rates = dict(zip(self._system.joint_names, ca.vertsplit(v), strict=True))
        for index, name in enumerate(self._system.wheel_names):
            assert wheels is not None
            steered = ca.norm_2(ca.DM(wheels.velocity_maps[index]) @ v[:3]) / wheels.radii[index]
            rates[name] = steered if wheels.steered else ca.dot(ca.DM(wheels.speed_map[index]), v[:3])
        speeds = (motor.ratio * rates[name] for name, motor in self._motors.items())
        return self._function("motor_speed", "v beta", "speed", ca.vertcat(ca.SX(0, 1), *speeds))

    @cached_property
    def speed_limit(self) -> ca.Function:
        """(beta) → the highest shaft speed in rad/s that each motor and its gear allow; infinite if there is none."""
        return self._function("speed_limit", "beta", "limit", self._for_each_motor(lambda motor, *_: motor.speed_limit))

    @cached_property
    def torque_limit(self) -> ca.Function:
        """(speed, beta) → the most N·m that each motor gives in either direction, both cold and at its temperature
        limit. It is zero above the motor's own speed limit, and leaves out the limits of the gear.
        """

        def limit(motor: Motor, speed: ca.SX, _: ca.SX) -> ca.SX:
            return ca.mmin(ca.vertcat(*(machine.max_torque(speed) for machine in self._thermal.extremes(motor))))

        return self._function("torque_limit", "speed beta", "limit", self._for_each_motor(limit))

    @cached_property
    def loss(self) -> ca.Function:
        """(speed, torque, beta) → watts of copper and iron loss in each motor, at its temperature limit."""
        losses = self._for_each_motor(lambda motor, *point: self._thermal.extremes(motor)[-1].loss(*point))
        return self._function("loss", "speed torque beta", "loss", losses)

    @cached_property
    def thermal_load(self) -> ca.Function:
        """(speed, torque, beta) → each motor's heat, divided by the heat that it dissipates at its temperature limit. A
        winding stays within that limit if the mean over a short cycle is at most 1.
        """
        return self._function("thermal_load", "speed torque beta", "load", self._for_each_motor(self._thermal.load))

    @cached_property
    def mass(self) -> ca.Function:
        """(beta) → the mass of each motor in kg, with its gear and its housing."""
        return self._function("mass", "beta", "mass", self._for_each_motor(lambda motor, *_: motor.mounted.mass))

    @cached_property
    def constraints(self) -> ca.Function:
        """(beta) → the design constraints that depend on `beta`. Each is scaled to about 1, and met if not negative."""
        return self._function("constraints", "beta", "margin", ca.vertcat(ca.SX(0, 1), *self._margins.values()))

    @property
    def constraint_names(self) -> tuple[str, ...]:
        """The name of each entry of `constraints`, such as "elbow: slot height"."""
        return tuple(f"{joint}: {name}" for joint, name in self._margins)

    @cached_property
    def _margins(self) -> dict[tuple[str, str], ca.SX]:
        """The margins of the motor and link design constraints that depend on `beta`, keyed by (joint, name)."""
        margins: dict[tuple[str, str], ca.SX] = {}
        for joint, motor in self._motors.items():
            if isinstance(motor, GeometryMotor):
                magnets = magnet_temperature(self._thermal, self._thermal.limit(motor))
                margins |= {(joint, name): ca.SX(margin) for name, margin in motor.design_margins(magnets).items()}
        margins |= link_margins(self._system, self._motors, self._motors)
        return {key: margin for key, margin in margins.items() if ca.depends_on(margin, self._symbols["beta"])}
