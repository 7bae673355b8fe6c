"""Seeds that weigh the box prior against SAM 2.1."""

from . import seeder
