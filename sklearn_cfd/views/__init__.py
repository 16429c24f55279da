"""A log's contents, some of its rows, and a model's scores on them."""

from sklearn_cfd.views._build import build, require_usable
from sklearn_cfd.views._contents import Contents
from sklearn_cfd.views._schema import Schema
from sklearn_cfd.views._scored import Scored
from sklearn_cfd.views._view import View
