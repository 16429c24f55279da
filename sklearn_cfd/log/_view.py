from sklearn_cfd.views import View  # noqa: F401
