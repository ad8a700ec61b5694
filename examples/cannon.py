"""A small simulator for `make demo`: the range of a ball thrown over a wall, with air drag.

python examples/cannon.py SPEED ANGLE
"""

import math
import sys

GRAVITY, DRAG, STEP = 9.81, 0.005, 1e-3
WALL_AT, WALL_HEIGHT = 30, 12

speed, angle = float(sys.argv[1]), math.radians(float(sys.argv[2]))
place, velocity = 0j, speed * complex(math.cos(angle), math.sin(angle))
while place.imag >= 0:
    before = place
    velocity -= STEP * (DRAG * abs(velocity) * velocity + GRAVITY * 1j)
    place += STEP * velocity
    if before.real < WALL_AT <= place.real and place.imag < WALL_HEIGHT:
        sys.exit("it hit the wall")
if place.real < WALL_AT:
    sys.exit("it fell short")
print("range =", before.real + (place - before).real * before.imag / (before - place).imag)
