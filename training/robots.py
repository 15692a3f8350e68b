"""Random robots. Each is kinematics only, so its truth is exact."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from training.dice import HZ, integral, rate, soften
from vmf_gravity.estimation import geometry as geo
from vmf_gravity.simulation.platforms import UP, G

X = np.array([1.0, 0.0, 0.0])


@dataclass
class Path:
    pose: Rotation
    velocity: np.ndarray  # m/s of the centre of rotation, in the world.
    arm: np.ndarray  # m from there to the IMU.
    vibration: np.ndarray  # m/s²
    wheels: bool = False  # Its odometry would know only forward speed.


def chain(*turns):
    """Their product. Scipy's own takes ten times as long."""
    x, y, z, w = turns[0].as_quat().T
    for turn in turns[1:]:
        i, j, k, r = turn.as_quat().T
        x, y, z, w = geo.multiply((x, y, z, w), (i, j, k, r))
    return Rotation.from_quat(np.column_stack([x, y, z, w]))


def _yawed(angle):
    return Rotation.from_rotvec(angle[:, None] * UP)


def _leaning(force):
    """The least rotation that puts the z axis along this force."""
    axis = np.cross(UP, force)
    size = np.linalg.norm(axis, axis=1, keepdims=True) + 1e-12
    return Rotation.from_rotvec(axis / size * np.arctan2(size, force[:, 2:]))


def _arm(d, shortest, longest):
    return 0.6 * d.between(shortest, longest) * d.rng.normal(size=3)


def carried(d):
    """In a hand, on an arm or on a limb, which may also walk about."""
    on, between = d.activity()[:, None], d.between
    slow, quick, gait = between(0.02, 0.3), between(0.2, 2.5), between(0.7, 3)
    turning = between(0.02, 2) * d.smooth_noise(slow) * between(0.1, 1, 3)
    angles = between(0.02, 1) * d.rng.normal(size=3) + min(6 * slow, 1) * integral(on * turning)
    swing = min(between(0.01, 7) / (6 * quick), 1) * d.waves(quick) * between(0.1, 1, 3)
    velocity = between(0.003, 1) * d.smooth_noise(between(0.05, 1)) * d.chance(0.4)
    for hz in (between(0.04, 0.4), quick):
        velocity = velocity + rate(on * min(between(0.003, 1.2), 0.2 / hz**2) * d.waves(hz))
    heading = integral(on[:, 0] * between(0.02, 1) * d.smooth_noise(between(0.05, 0.5), 1)[:, 0])
    if d.chance(0.35):
        angles = angles * between(0.02, 0.6)
        speed = between(0.2, 3) * (1 + 0.3 * d.smooth_noise(0.1, 1)) * X
        steps = between(0.1, 6) / (6 * gait) * (d.waves(gait) + 0.3 * d.waves(2 * gait))
        velocity = 0.3 * velocity + _yawed(heading).apply(on * (speed + steps))
    elif d.chance(0.15):
        angles = angles * 0.05 + integral(on * d.rng.normal(size=3) * between(0.05, 3))
    pose = chain(_yawed(heading), Rotation.from_rotvec(angles), Rotation.from_rotvec(on * swing))
    shake = on[:, 0] * between(0.003, 0.7)
    return Path(pose, velocity * np.minimum(1, 2 * on), _arm(d, 0.01, 0.7), shake)


def manipulator(d):
    """Three joints that move from rest to rest, with links between them."""
    seconds, reach = d.between(0.7, 8), d.between(0.1, 1.5)
    targets = d.held(seconds * d.rng.uniform(1, 3), lambda n: d.rng.normal(size=(n, 3)))
    joints = soften(targets * np.minimum(d.between(0.15, 1.5, 3), 0.4 * seconds), seconds / 2)
    upper = Rotation.from_euler("ZY", joints[:, :2])
    pose = chain(upper, Rotation.from_rotvec(joints[:, 2:] * np.eye(3)[d.rng.integers(3)]))
    moving = np.tanh(10 * np.linalg.norm(rate(joints), axis=1))
    velocity = rate(upper.apply(reach * X))
    return Path(pose, velocity, _arm(d, 0.05, 1), moving * d.between(0.003, 0.5))


def _speed(d, top, on):
    accel = min(d.between(0.2, 6), 6 * top)
    low = d.rng.choice([-0.6, 0, 0.7]) if top < 3 else d.rng.choice([0, 0.7])
    target = top * (on > 0.5) * d.held(d.between(2, 30), lambda n: d.rng.uniform(low, 1, n))
    ramp = min(max(top / accel / 2, 0.15), 10)
    if d.chance(0.25):  # A driver or a planner that never holds a speed.
        hz = d.between(0.04, 0.6)
        swing = min(accel / (6 * hz * top), 0.5) * np.tanh(d.smooth_noise(hz, 1)[:, 0])
        speed = soften(top * (on > 0.5), ramp) * (0.5 + swing)
    elif d.chance(0.5):
        speed = soften(d.ramped(target, accel), d.between(0.03, 1))
    else:
        speed = soften(target, ramp)
    return speed.round(9) * (1 + d.between(0.002, 0.08) * d.smooth_noise(0.3 / (1 + ramp), 1)[:, 0])


def _course(d, speed, top, on, grip):
    """Where it heads, on ground that slopes; and its rate of turn."""
    moving = np.tanh(abs(speed) / (0.1 * top))
    steer = soften(d.sparse(d.between(1.5, 25), d.rng.uniform(0.2, 1), 1), d.between(0.1, 2))
    steer = (steer + d.between(0.01, 0.5) * d.smooth_noise(d.between(0.05, 0.4), 1))[:, 0]
    most = np.minimum(d.between(0.04, 1.3), grip / (abs(speed) + 0.1))
    turn = 2 * np.tanh(steer / 2) * most * (on if top < 2 and d.chance(0.6) else moving)
    slope = d.between(0.001, 0.12) * d.smooth_noise(d.between(0.02, 0.3))
    slope = soften(slope[(integral(moving) * HZ).astype(int).clip(0, d.n - 1)], 0.3) * [1, 1, 0]
    yaw, ground = _yawed(integral(turn)), Rotation.from_rotvec(slope)
    return chain(yaw, ground) if d.chance(0.5) else chain(ground, yaw), turn, moving


def vehicle(d):
    """On wheels, tracks or a hull: it travels along its own x axis. It may balance or bank."""
    top, on, rng = d.between(0.15, 3) if d.chance(0.45) else d.between(3, 35), d.activity(), d.rng
    speed = _speed(d, top, on)
    course, turn, moving = _course(d, speed, top, on, d.between(0.5, 4))
    lean = 1.0 if d.chance(0.1) else rng.uniform(-0.1, 0.02)
    nod = 1.0 if top < 4 and d.chance(0.12) else rng.uniform(-0.08, 0.01)
    roll, pitch = -lean * np.arctan(speed * turn / G), nod * np.arctan(rate(speed) / G)
    angles = soften(np.c_[roll, pitch, 0 * speed], 0.15)
    angles += moving[:, None] * d.between(0.0002, 0.02) * d.waves(d.between(0.7, 4))
    slip = d.between(0.001, 0.05) * speed * (d.smooth_noise(0.2, 1)[:, 0] - speed * turn / 3)
    if top < 3 and d.chance(0.12):  # Its wheels, or its thrusters, also move it sideways.
        slip = _speed(d, 0.7 * top, on) * rng.choice([-1, 1])
    velocity, arm = course.apply(np.c_[speed, slip, 0 * speed]), _arm(d, 0.03, 0.4 + top / 10)
    velocity += UP * rate(moving[:, None] * d.between(1e-4, 0.01) * d.waves(d.between(0.7, 3), 1))
    shake = d.between(0.01, 1.5) * (moving + rng.uniform(0, 0.3) * d.chance(0.5))
    return Path(chain(course, Rotation.from_rotvec(angles)), velocity, arm, shake, wheels=True)


def vessel(d):
    """On or under water, which carries it along and lets it slide in turns."""
    top, on, hz = d.between(0.3, 10), d.activity(), d.between(0.08, 0.8)
    speed = soften(_speed(d, top, on), 1.5)
    course, turn, _ = _course(d, speed, top, on, d.between(0.2, 2.5))
    velocity = soften(course.apply(speed[:, None] * X), d.between(0.05, 1.5))
    angles = (
        min(d.between(0.003, 0.17), 0.01 / hz**2)
        * d.waves(hz * d.rng.uniform(1, 2))
        * [1, 0.5, 0.3]
    )
    angles[:, 0] += soften(d.rng.uniform(-1, 0.5) * np.arctan(speed * turn / G), 0.5)
    if d.chance(0.3):
        velocity = velocity + UP * soften(0.3 * d.sparse(10, 0.5, 1), 1)
    else:
        velocity = velocity * [1, 1, 0]
    velocity += min(d.between(0.01, 0.7), 0.25 / hz) * d.waves(hz)
    velocity += d.between(0.01, 0.5) * d.smooth_noise(0.02) * [1, 1, 0]
    shake = d.between(0.005, 0.5) * (0.2 + on)
    return Path(chain(course, Rotation.from_rotvec(angles)), velocity, _arm(d, 0.1, 4), shake)


def walker(d):
    """On legs: it falls between footfalls, and each one stops it at once."""
    top, on, between = d.between(0.15, 3), d.activity(), d.between
    speed = _speed(d, top, on)
    course, _, _ = _course(d, speed, top, on, between(0.5, 2.5))
    stride = integral(between(1.2, 6) * (1 + between(0.003, 0.1) * d.smooth_noise(0.3, 1)))
    strength = on[:, None] * (1 + between(0.03, 0.4) * d.smooth_noise(1.5, 1))
    fall = soften(0.5 - stride % 1, between(0.01, 0.1)) * strength
    sway = np.sin(np.pi * stride + d.rng.uniform(0, 7, 3)) * strength
    gait = between(0.05, 0.7) * fall * (UP + 0.3 * d.rng.normal(size=3))
    gait += between(0.01, 0.2) * sway * [0.3, 1, 0.1]
    across = _speed(d, 0.3 * top, on) * d.chance(0.4)
    angles = between(0.003, 0.08) * sway + between(0.002, 0.04) * fall * d.rng.normal(size=3)
    angles += on[:, None] * between(0.002, 0.04) * d.smooth_noise(between(0.2, 3))
    velocity = course.apply(np.c_[speed, across, 0 * speed] + gait)
    shake = between(0.05, 3) * on * (0.2 + np.exp(-8 * (stride[:, 0] % 1)))
    return Path(chain(course, Rotation.from_rotvec(angles)), velocity, _arm(d, 0.03, 0.6), shake)


def rotor(d):
    """It leans so that thrust and drag give the acceleration that its path needs."""
    on, accel, hz, rng = d.activity()[:, None], d.between(0.2, 8), d.between(0.02, 0.5), d.rng
    speed, shape = min(accel / (6 * hz), 10), rng.integers(4)
    phase = 2 * np.pi * hz * d.t * rng.choice([-1, 1])
    if shape == 0:
        climb = 0.3 * rng.random() * np.sin(phase) * d.chance(0.6)
        velocity = speed * np.c_[np.cos(phase), np.sin(rng.choice([1, 1, 2]) * phase), climb]
    elif shape == 1:
        legs = d.sparse(0.5 / hz + 1, 0.7)
        velocity = soften(speed * legs * [1, 1, 0.3], max(speed / accel, 0.5))
    else:
        velocity = speed * (d.waves if shape == 2 else d.smooth_noise)(hz) * [0.8, 0.8, 0.3]
    velocity = soften(on * (velocity + d.between(0.002, 0.15) * d.smooth_noise(0.8)), 0.3)
    wind = d.chance(0.4) * d.between(0.2, 4) * (rng.normal(size=3) + 0.3 * d.smooth_noise(0.3))
    drag = d.between(0.08, 0.7) * (velocity - on * wind) * [1, 1, 0]
    if d.chance(0.3):
        drag *= np.linalg.norm(drag, axis=1, keepdims=True).clip(0, 3) * 0.5 + 0.3
    thrust = rate(velocity) + G * UP + drag
    thrust[:, 2] = np.maximum(thrust[:, 2], 2)
    turn = d.between(0.003, 0.8) * d.smooth_noise(d.between(0.03, 0.3), 1)[:, 0]
    turn = turn + (rate(phase) if shape == 0 and d.chance(0.4) else 0)
    wobble = Rotation.from_rotvec(on * d.between(0.0002, 0.012) * d.waves(d.between(1, 5)))
    pose = chain(_leaning(thrust), _yawed(integral(on[:, 0] * turn)), wobble)
    shake = np.maximum(on[:, 0] > 0, d.chance(0.3)) * d.between(0.1, 3)
    return Path(pose, velocity, _arm(d, 0.01, 0.15), shake)


def wing(d):
    """It banks into its turns, so the force hardly leaves its z axis. It may start on a runway."""
    cruise, flying = d.between(10, 50), np.ones(d.n)
    speed = cruise * (1 + d.between(0.01, 0.12) * d.smooth_noise(0.05, 1)[:, 0])
    if d.chance(0.45):
        rolling = soften(d.ramped(1.0 * (d.t > d.between(2, 20)), d.between(1.5, 6) / cruise), 0.3)
        speed, flying = speed * rolling, soften(1.0 * (rolling > 0.9), 1.5)
    bank = soften(d.sparse(d.between(4, 30), d.rng.uniform(0.4, 1), 1), d.between(0.4, 2))[:, 0]
    bank = flying * np.tanh(d.between(0.1, 0.7) * (bank + 0.1 * d.smooth_noise(0.2, 1)[:, 0]))
    climb = flying * d.between(0.01, 0.15) * soften(d.sparse(12, 0.6, 1), 2)[:, 0]
    yaw = integral(-G * np.tan(bank) / np.maximum(speed, 5))
    course = Rotation.from_euler("ZYX", np.c_[yaw, climb, bank])
    attack = d.between(0.02, 0.1) * (cruise / np.maximum(speed, 0.7 * cruise)) ** 2 / np.cos(bank)
    gusts = flying[:, None] * d.between(0.03, 0.8) * d.smooth_noise(d.between(0.1, 0.7))
    wind = flying[:, None] * d.between(0.3, 5) * d.rng.normal(size=3) * [1, 1, 0]
    angles = flying[:, None] * (d.between(0.002, 0.03) * d.waves(d.between(0.3, 1.5)))
    angles[:, 1] -= flying * attack
    velocity = course.apply(speed[:, None] * X) + gusts + soften(wind, 2)
    shake = d.between(0.05, 2) * np.tanh(speed)
    return Path(chain(course, Rotation.from_rotvec(angles)), velocity, _arm(d, 0.03, 1), shake)


def pendulum(d):
    """A load on a rope, whose crane may travel."""
    length, on = (
        d.between(0.5, 35) if d.chance(0.5) else d.rng.uniform(3, 35),
        d.activity()[:, None],
    )
    pace = np.sqrt(G / length)
    size = d.between(0.02, 0.3) * soften(on, 4 / pace) * (1 + 0.3 * d.smooth_noise(0.02, 1))
    angles = (
        size
        * np.sin(pace * d.t[:, None] + d.rng.uniform(0, 7, 3))
        * [1, d.chance(0.6) * d.rng.random(), 0]
    )
    velocity = soften(on * d.between(0.01, 1) * d.sparse(10, 0.5), 3) * d.chance(0.5)
    twist = _yawed(integral(on[:, 0] * d.between(0.001, 0.3) * d.smooth_noise(0.05, 1)[:, 0]))
    pose = chain(Rotation.from_rotvec(angles), _leaning(rate(velocity) + G * UP), twist)
    return Path(pose, velocity, -length * UP, on[:, 0] * d.between(0.001, 0.1) * d.chance(0.6))


def bench(d):
    """A turntable, a slide or a simulator: steady rates, steady pushes, sines, and no vibration."""
    on, rng = d.activity(), d.rng
    angles, speed = np.zeros((d.n, 3)), np.zeros(d.n)
    seconds, edge, swaying = d.between(5, 40), d.between(0.01, 1), d.chance(0.42)
    if d.chance(0.3):
        steady = d.between(0.015, 1) if d.chance(0.88) else d.between(1, 30)
        turns = d.sparse(seconds, 0.6, 1)[:, 0].clip(-1.2, 1.2)
        turns *= on > 0.5 if swaying or d.chance(0.5) else 1
        angles[:, 2] = integral(soften(steady * turns, max(edge, 0.2 * steady**0.75)))
    elif d.chance(0.4) and not swaying:
        pace = d.between(0.001, 0.05) if d.chance(0.75) else d.between(0.05, 1.5)
        axis = rng.normal(size=3) * [1, 1, d.chance(0.3)]
        angles = integral(soften(pace * d.sparse(seconds, 0.7, 1), edge + 0.3 * pace)) * axis
    if swaying:
        sizes = d.between(0.05, 1.2) * d.between(0.3, 1.5, 3) * (UP if d.chance(0.45) else 1)
        angles = angles + soften(on, 0.5)[:, None] * sizes * d.sines(0.03, 0.4)
    if d.chance(0.15 if angles[:, :2].any() else 0.55):
        top = d.between(0.5, 28)
        target = top * (on > 0.5) * d.held(seconds, lambda n: rng.random(n) * (rng.random(n) < 0.8))
        speed = soften(d.ramped(target, d.between(0.4, 6)), edge).round(9)
        speed = speed * (1 + d.chance(0.5) * min(0.35, 1 / top) * d.sines(0.03, 0.1)[:, 0])
        winding = d.chance(0.4) * d.between(0.02, 0.4) * (rng.normal() + d.sines(0.02, 0.1)[:, 0])
        turn = rate(angles[:, 2]) + winding * np.tanh(5 * speed)
        angles[:, 2] = integral(np.tanh(turn * top / 4) * 4 / top)
        angles[:, :2] *= top < 1
    pose = chain(_yawed(angles[:, 2]), Rotation.from_rotvec(angles * [1, 1, 0]))
    fastest = np.abs(rate(angles)).max()
    arm = _arm(d, 0.01, 0.5) * d.chance(0.4) / (1 + fastest**2 / 20)
    return Path(pose, pose.apply(speed[:, None] * X), arm, np.zeros(d.n), wheels=True)


KINDS = {
    carried: 0.19,
    vehicle: 0.2,
    rotor: 0.155,
    bench: 0.21,
    walker: 0.07,
    vessel: 0.055,
    wing: 0.045,
    manipulator: 0.035,
    pendulum: 0.04,
}
