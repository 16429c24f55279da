"""The change in clicks from sorting each banner by a model."""

from sklearn_cfd.lift._estimate import estimate_lift
from sklearn_cfd.lift._lifts import Estimate, Lifts
from sklearn_cfd.lift._measure import measure_lift
from sklearn_cfd.lift._near_copies import least_error
