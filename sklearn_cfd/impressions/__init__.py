"""What happened: the banners shown and their clicks. Nothing here knows of a policy."""

from sklearn_cfd.impressions._impressions import Fields, Impressions, read_impressions
from sklearn_cfd.impressions._lineup import Lineup, read_positions, refuse
from sklearn_cfd.impressions._pages import Spans, count_spans, describe_pages, page_starts
