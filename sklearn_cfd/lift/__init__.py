"""The change in clicks from sorting each banner by a model."""

from sklearn_cfd.lift._estimate import LIFT, estimate_lift, measure_lift
