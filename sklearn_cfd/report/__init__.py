"""One page that says which model to ship."""

from sklearn_cfd.report._report import Report, make_report
