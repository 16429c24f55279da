"""The public log, its stored form, and how other input finds its rows."""

from sklearn_cfd.log._align import Aligned, align
from sklearn_cfd.log._banner_log import BannerLog, as_log, require_log, view_of
from sklearn_cfd.log._groups import Groups
from sklearn_cfd.views import Schema, View
