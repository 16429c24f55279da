"""What happened: the banners shown and their clicks. Nothing here knows of a policy."""

from sklearn_cfd.impressions._impressions import Fields, Impressions, read_impressions
from sklearn_cfd.impressions._lineup import Lineup, refuse
