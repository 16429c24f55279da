"""What to randomise, what it costs, and for how long."""

from sklearn_cfd.planning._plan import plan_exploration
