"""One page that says which model to ship."""

from sklearn_cfd.report._decide import Decide
from sklearn_cfd.report._make import make_report
from sklearn_cfd.report._report import Report
from sklearn_cfd.report._segments import with_segments
