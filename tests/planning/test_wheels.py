"""Plans on wheels, against closed forms, the controllers' formulas, and makers' figures."""

import math
import pickle

import casadi as ca
import numpy as np
import pinocchio as pin
import pytest
from scipy.optimize import minimize
from wheeled import G, chassis, corners, drive_to, load, motor, pair

import pin_motorized as pm
from pin_motorized.dynamics import wheel_dynamics
from pin_motorized.frontend.plan import contents
from pin_motorized.frontend.robot import system_of
from pin_motorized.planning.query import Query
from pin_motorized.planning.verification.trajectory_check import verify
from pin_motorized.robot.wheel_loads import contact_loads, wheel_loads

pytestmark = pytest.mark.usefixtures("interpreted")

STRONG = {"max_force": 1000, "max_torque": 300}
OMNI = [
    pm.Wheel(f"w{n}", position=[0.25 * math.cos(a), 0.25 * math.sin(a)], radius=0.05)
    for n, a in enumerate(0.4 + np.arange(3) * math.tau / 3)
]
LAYOUTS = {
    "differential": [*pair(inertia=0.01), *corners(0.2, 0.1, caster=True)],
    "skid": corners(radius=0.1, inertia=0.01),
    "mecanum": corners(radius=0.1, inertia=0.01),
    "omni": OMNI,
    "steered": corners(radius=0.1, inertia=0.01),
}


def cart(layout="differential", wheels=None, **base):
    return load(chassis(), wheels or LAYOUTS[layout], layout=layout, **base)


def twists(sample):
    cos, sin = np.cos(sample.q[:, 2]), np.sin(sample.q[:, 2])
    return cos * sample.v[:, 0] + sin * sample.v[:, 1], cos * sample.v[:, 1] - sin * sample.v[:, 0], sample.v[:, 2]


def random_states(robot, count=200, seed=0):
    generator = np.random.default_rng(seed)
    z, v, a = generator.uniform(-1, 1, (3, count, 5))
    if robot.drive == "differential":
        ahead, left = np.c_[np.cos(z[:, 2]), np.sin(z[:, 2])], np.c_[-np.sin(z[:, 2]), np.cos(z[:, 2])]
        a[:, :2] = a[:, :1] * ahead + v[:, :1] * v[:, 2:3] * left
        v[:, :2] = v[:, :1] * ahead
    return z, v, a


@pytest.mark.parametrize("layout", LAYOUTS)
def test_wheel_speeds_are_the_controllers_formulas(layout):
    robot = cart(layout, track_multiplier=1.875 if layout == "skid" else None)
    plan = pm.plan(robot, drive_to(1.0, 0.6, 1.0), cost="smooth")
    times = np.linspace(0, plan.duration, 50)
    x, y, turn = twists(plan.sample(times))
    sides = {"differential": 0.25, "skid": 0.25 * 1.875}.get(layout, 0.55) * turn
    angles = 0.4 + np.arange(3) * math.tau / 3
    expected = {
        "differential": [x - sides, x + sides],
        "skid": [x - sides, x + sides, x + sides, x - sides],
        "mecanum": [x - y - sides, x + y + sides, x - y + sides, x + y - sides],
        "omni": [2 * (x * math.sin(a) - y * math.cos(a) - 0.25 * turn) for a in angles],
        "steered": [np.hypot(x - turn * w.position[1], y + turn * w.position[0]) for w in LAYOUTS["steered"]],
    }[layout]
    assert np.abs(turn).max() > 0.1
    assert plan.sample_wheels(times).speed == pytest.approx(np.array(expected).T / 0.1, abs=1e-6)


@pytest.mark.parametrize("layout", ["differential", "mecanum", "omni", "steered"])
def test_without_resistance_the_wheels_power_is_the_rate_of_kinetic_energy(layout):
    wheels = [*pair(inertia=0.01), *corners(0.2, 0.1, caster=True, scrub=0)] if layout == "differential" else None
    robot = cart(layout, wheels, rolling_resistance=0)
    z, v, a = random_states(robot)
    v[:, 3:] = a[:, 3:] = 0.0
    loads, model = wheel_loads(system_of(robot), (z, v, a)), robot.model

    def energy(step):
        q, rate = z + step * v, v + step * a
        spin = wheel_loads(system_of(robot), (q, rate, a)).speed ** 2 * (0.0 if layout == "omni" else 0.01) / 2
        return [
            pin.computeKineticEnergy(model, model.createData(), *each) for each in zip(q, rate, strict=True)
        ] + spin.sum(1)

    assert (loads.torque * loads.speed).sum(axis=1) == pytest.approx((energy(1e-6) - energy(-1e-6)) / 2e-6, abs=1e-4)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_usual_torque_lies_within_the_bounds_and_the_solver_agrees(layout):
    robot = cart(layout)
    system, (z, v, a) = system_of(robot), random_states(robot)
    loads, wrenches = wheel_loads(system, (z, v, a)), system.dynamics.forces_and_wrenches(z, v, a)[1]
    assert (np.abs(loads.torque) <= loads.peak_torque + 1e-9).all()
    yaw, rate, change, wrench = (ca.SX.sym("x", size) for size in (1, 3, 3, 6))
    forces = wrench[[0, 1, 5]], wheel_dynamics.contact_loads(system.structure, wrench, 1)
    terms = wheel_dynamics.wheel_terms(system.structure, {}, wheel_dynamics.base_twist(yaw, rate, change), forces, 1)
    function = ca.Function(
        "f", [yaw, rate, change, wrench], [terms.bounds[0][0], terms.bounds[1][0], terms.load, terms.traction]
    )
    smooth = (np.array(each).T for each in function(z[None, :, 2], v[:, :3].T, a[:, :3].T, wrenches.T))
    for ours, exact in zip(smooth, (loads.bounds[0][0], loads.bounds[1][0], loads.load, loads.traction), strict=True):
        assert np.abs(ours - exact).max() < 0.03 * np.abs(exact).max()


def test_contact_loads_balance_the_robot_with_the_least_elastic_energy():
    wheels = system_of(cart()).structure.wheel_set
    arms = np.c_[np.ones(6), wheels.load_points]
    for x, y in np.random.default_rng(1).uniform(-1, 1, (25, 2)) * [0.18, 0.1]:
        loads = contact_loads(wheels, 400 * np.array([[0, 0, 1, y, -x, 0]]))[0] / 400
        best = minimize(
            lambda each: ((each - wheels.preloads / 400) ** 2 / wheels.stiffnesses).sum(),
            np.full(6, 1 / 6),
            bounds=[(0, None)] * 6,
            constraints={"type": "eq", "fun": lambda each, x=x, y=y: each @ arms - [1, x, y]},
            tol=1e-12,
        )
        assert loads == pytest.approx(best.x, abs=1e-4)


def test_a_skid_steer_base_scrubs_and_slips_as_huskys_controller_says():
    """Clearpath's controller multiplies the track by 1.875."""
    robot = load(chassis(50, 0.2), corners(0.256, 0.2775, radius=0.1651), layout="skid", grip=0.8, rolling_resistance=0)
    turning = np.eye(1, 5, 2)
    loads = wheel_loads(system_of(robot), (0 * turning, turning, 0 * turning))
    assert np.abs(loads.speed) * 0.1651 / 0.2775 == pytest.approx(1.875, rel=0.02)
    assert np.abs(loads.torque) == pytest.approx(
        0.8 * 50 * G / 4 * 0.1651 * 0.256 / math.hypot(0.256, 0.2775), rel=1e-3
    )
    straight = np.eye(1, 5)
    assert wheel_loads(system_of(robot), (0 * straight, straight, 0 * straight)).peak_torque.max() < 1e-9


@pytest.mark.parametrize("cost", ["smooth", "time"])
def test_the_fastest_plan_keeps_each_wheels_speed(cost):
    plan = pm.plan(cart(wheels=pair(0.46, effort=10, velocity=5)), drive_to(1.5, 1.5, 3.0), cost=cost, fastest=True)
    forward, _, turn = twists(plan.resample(1000))
    assert 4.9 < ((np.abs(forward) + 0.23 * np.abs(turn)) / 0.1).max() <= 5 * (1 + 1e-4)


@pytest.mark.parametrize(
    ("wheel", "grip", "expected"),
    [
        ({"effort": 2.0}, 1.0, 2 * 2.0 / 0.1 / 40),
        # Rear-wheel drive, with the weight between wheels and ball: braking unloads the wheels by m a h / L.
        ({}, 0.3, 0.3 * G * 0.5 / (1 + 0.3 * 0.3 / 0.6)),
    ],
)
def test_the_fastest_plan_brakes_as_hard_as_torque_or_grip_with_load_transfer_allows(wheel, grip, expected):
    rear = [pm.Wheel(name, position=[-0.3, y], radius=0.1, **wheel) for name, y in (("left", 0.25), ("right", -0.25))]
    ball = pm.Wheel("ball", position=[0.3, 0], caster=True, scrub=0)
    robot = cart(wheels=[*rear, ball], grip=grip, rolling_resistance=0, max_speed=3, **STRONG)
    plan = pm.plan(robot, drive_to(1.0), fastest=True, intervals=40)
    assert 0.97 * expected < -plan.resample(200).a[:, 0].min() <= 1.001 * expected


def test_verification_refuses_a_motion_that_was_planned_without_the_wheels():
    ideal = pm.plan(load(chassis(), None, drive="differential", **STRONG), drive_to(1.0), cost="smooth", fastest=True)
    query, motion = contents(ideal)
    robot = cart(wheels=pair(effort=5, velocity=8), **STRONG)
    failures = " ".join(verify(Query(system_of(robot), query.task), motion).failures)
    assert all(f'the {limit} of "' in failures for limit in ("input limit", "speed limit", "grip"))


@pytest.mark.parametrize(("layout", "limit"), [("differential", 0.0), ("differential", 0.2), ("mecanum", 0.0)])
def test_reversing_is_limited(layout, limit):
    wall = [pm.Box([-2, 0, 0.3], [0.2, 1, 0.6])]
    plan = pm.plan(cart(layout, max_reverse_speed=limit), drive_to(-4, 0.5), cost="smooth", obstacles=wall, payload=0.1)
    assert plan.solver != "none" and twists(plan.resample(1000))[0].min() >= -limit - 1e-3
    assert twists(pm.plan(cart(layout), drive_to(-4, 0.5), cost="smooth").resample(100))[0].min() < -0.3
    with pytest.raises(pm.InputError, match=r"reverses at 0\.5 m/s"):
        pm.plan(plan.robot, drive_to(1), start_velocity={"base_x": -0.5})


def test_a_climb_costs_its_height_and_its_rolling_and_is_saved_with_its_slope(tmp_path):
    robot = cart(wheels=pair(), rolling_resistance=0.02)
    plan = pm.plan(robot, drive_to(6), 20, cost="smooth", slope_deg=8, regeneration=1)
    sin, cos = math.sin(math.radians(8)), math.cos(math.radians(8))
    assert plan.energy == pytest.approx(40 * G * 6 * (sin + 0.02 * cos), rel=1e-3)
    assert plan.sample(plan.duration).u[0] == pytest.approx(40 * G * sin, rel=1e-6)
    assert any("inclined by 8°" in note for note in plan.notes) and pm.simulate(plan).goal_error < 1e-3
    plan.save(tmp_path)
    for again in (pm.load_plan(tmp_path), pickle.loads(pickle.dumps(plan))):
        assert again.energy == pytest.approx(plan.energy, rel=1e-9) and again.wheels == plan.wheels
        assert not verify(*contents(again)).failures
    downhill = pm.plan(robot, drive_to(6), 20, cost="smooth", slope_deg=8, downhill_deg=0, regeneration=1)
    assert downhill.energy == pytest.approx(40 * G * 6 * (0.02 * cos - sin), rel=1e-3)


def test_both_backends_tilt_gravity(backend):
    plan = pm.plan(cart("mecanum"), drive_to(0.5), 3, intervals=12, slope_deg=4, downhill_deg=30, dynamics=backend)
    middle = plan.sample(plan.t[1] / 2)
    model = plan.robot.model.copy()
    model.gravity.linear = pin.rpy.rpyToMatrix(0, -math.radians(4), math.radians(30)) @ [0, 0, -G]
    force = pin.rnea(model, model.createData(), middle.q, middle.v, middle.a)[:2]
    assert np.hypot(*plan.u[0, :2]) == pytest.approx(np.hypot(*force), rel=1e-5) and force[0] < -10


@pytest.mark.parametrize(
    ("wheel", "grip", "slope", "message"),
    [
        ({"effort": 2}, 1.0, 10, r"cannot hold the start pose on a slope of 10°: it would need 3\.407 N·m"),
        (
            {},
            0.2,
            10,  # the drive wheels carry 60 % of the weight, and tan 10° / 0.6 = 0.29
            r"slope of 10°, to hold the robot still, .* takes a grip of 0\.29, and the floor has a grip of 0.2",
        ),
    ],
)
def test_a_slope_that_cannot_be_held_is_refused_with_the_figure(wheel, grip, slope, message):
    with pytest.raises(pm.InputError, match=message):
        pm.plan(cart(wheels=pair(**wheel), grip=grip), drive_to(1), slope_deg=slope)


def test_tipping_follows_the_slope():
    robot = load(chassis(height=1.0), corners(0.2, 0.2, radius=0.1), layout="mecanum")
    with pytest.raises(
        pm.InputError, match=rf"slope of 15°, the centre of mass is {math.tan(math.radians(15)) - 0.2:.3f} m outside"
    ):
        pm.plan(robot, drive_to(1), slope_deg=15)


def test_upright_follows_gravity_on_a_slope(reference):
    tool = reference.model.getFrameId(reference.end_effector)
    data = reference.model.createData()
    pin.framesForwardKinematics(reference.model, data, reference.start)
    upright = pm.Upright(data.oMf[tool].rotation[2], 0.01)
    with pytest.raises(pm.InputError, match="already breaks the upright"):
        pm.plan(reference, pm.Reach([1, 1, 1]), constraints=[upright], slope_deg=4)


def test_wheels_too_weak_for_their_casters_are_named_and_a_parked_base_needs_none():
    robot = cart(wheels=[*pair(effort=1.0), *corners(0.2, 0.1, caster=True)])
    with pytest.raises(
        pm.NoSolutionError, match=r"needs 1\.\d+ N·m, of which rolling and the casters' swivel may take"
    ):
        pm.plan(robot, drive_to(1), cost="smooth", intervals=8)
    parked = pm.plan(robot, pm.Configuration({"pan": 1.0, "slide": 0.3}, base=[0, 0, 0]), cost="smooth", fastest=True)
    assert parked.solver != "none" and np.abs(parked.q[:, :3]).max() < 1e-6


KOBUKI_RATIO, RPM = 49.58, math.tau / 60
# The line through its no-load and its rated point. The rated torque is no limit here, or it could not accelerate.
KOBUKI_BY_SPEEDS = pm.servo(
    **{"no_load_speed": 9960 * RPM / KOBUKI_RATIO, "stall_torque": 0.005 * KOBUKI_RATIO * 9960 / (9960 - 8800)},
    **{"stall_share": 0.5, "bus_voltage": 12, "gear_ratio": KOBUKI_RATIO, "mass": 0.06},
)
KOBUKI_BY_WINDING = pm.DatasheetMotor(
    **{"kind": "brushed", "torque_constant": 0.010913, "resistance": 1.5506, "inductance": 0.00151, "bus_voltage": 12},
    **{"no_load_current": 0.21, "max_current": 3, "rotor_inertia": 1e-7, "mass": 0.06, "gear_ratio": KOBUKI_RATIO},
)


@pytest.mark.parametrize(
    ("drive", "torque", "speed"),
    [
        (KOBUKI_BY_SPEEDS, 0.0, 0.736),
        (KOBUKI_BY_SPEEDS, 0.005, 0.651),
        (KOBUKI_BY_WINDING, 0.0, (12 - 0.21 * 1.5506) / 0.010913 / KOBUKI_RATIO * 0.035),
    ],
)
def test_kobuki_reaches_its_motors_speed_with_no_load_and_at_its_rated_load(drive, torque, speed):
    """The figures are those of its maker's documentation. A rolling resistance stands for the load."""
    floor = {"rolling_resistance": 2 * torque * KOBUKI_RATIO / 0.035 / (5 * G), "grip": 2}
    motors = dict.fromkeys(["left", "right"], drive)
    robot = load(chassis(4.88, 0.03, yaw_inertia=0.05), pair(0.23, 0.035), motors, max_speed=2, **floor, **STRONG)
    plan = pm.plan(robot, drive_to(3), fastest=True, intervals=40, thermal=pm.Thermal(ambient=20, max_temperature=21))
    assert plan.v[:, 0].max() == pytest.approx(speed, rel=0.02)


def test_a_wheels_motor_has_its_rotors_inertia_its_heat_and_its_sensitivities():
    robot = load(
        chassis(),
        pair(),
        dict.fromkeys(["left", "right"], motor(max_current=1.5, drag_torque=0.0)),
        rolling_resistance=0,
        **STRONG,
    )
    plan = pm.plan(robot, drive_to(1), cost="smooth", fastest=True)
    most = np.abs(plan.resample(1000).a[:, 0]).max()
    torque = (robot.total_mass * 0.1 / 2 + 5e-5 * 20**2 / 0.1) * most / 20 / 0.9
    use = plan.motors["left"]
    assert use.peak_torque == pytest.approx(torque, rel=2e-3) and use.peak_torque == pytest.approx(
        use.torque_limit, rel=0.02
    )
    assert use.temperature > plan.task.thermal.ambient + 0.5 and pm.simulate(plan).goal_error < 1e-3
    assert np.abs(pm.replay_drive(plan, "left").i_q).max() == pytest.approx(1.5, rel=0.15)
    names = ["left.max_current", "right.max_current"]
    stronger = pm.plan(robot.with_values(dict.fromkeys(names, 1.53)), drive_to(1), cost="smooth", fastest=True)
    slopes = plan.sensitivities(names).duration
    assert 0.03 * sum(slopes.values()) == pytest.approx(stronger.duration - plan.duration, rel=0.15)


def test_a_limit_on_heat_slows_the_wheels():
    hot = motor(thermal_resistance=60.0, max_current=5)
    robot = load(chassis(), pair(), dict.fromkeys(["left", "right"], hot), **STRONG)
    free, cool = (
        pm.plan(robot, drive_to(1), cost="smooth", fastest=True, limit_temperature=each) for each in (False, True)
    )
    assert free.motors["left"].overheats and cool.duration > 1.05 * free.duration
    assert 105 < cool.motors["left"].temperature <= cool.motors["left"].temperature_limit


def test_a_fastest_plan_on_swivel_casters_keeps_grip_in_reserve_and_says_so():
    robot = load(chassis(), [*pair(), *corners(caster=True)], grip=0.3, **STRONG)
    plan = pm.plan(robot, drive_to(2), cost="smooth", fastest=True)
    assert 0.6 * 0.3 < plan.wheels["left"].grip <= 0.71 * 0.3
    assert any("leaves up to 30% of the grip unused" in note for note in plan.notes)
