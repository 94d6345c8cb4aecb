"""For `released.py`: a stand-in for private names, and the tests that are known to fail."""

import os
from typing import NoReturn

import pytest

# Each must fail, or its entry is an error.
FORMED = "the default forms a small operator, and needs no adjoint"
REPR = {
    f"test_a_result_is_independent_of_a_and_picklable[{size}-{form}-None]": "repr says default"
    for size in ("small", "large")
    for form in ("array", "csr_array")
}
KNOWN_FAILURES = {
    "f2d7163": {
        "test_demo_and_info": "the demo has a fourth line, for the refined default",
        "test_a_missing_adjoint_is_named": FORMED,
    },
    "ac7a544": {
        **REPR,
        "test_a_missing_adjoint_is_named": FORMED,
        "test_other_errors_and_warnings": 'method="qr" is no longer an error',
        "test_xlsx": "the error for a formula with no stored value names that cause",
        "test_the_budget_holds_with_the_band": "fewer entries are read",
        "test_the_documented_numbers_of_products[options0-318-0]": "fewer products are taken",
        "test_the_documented_numbers_of_products[options1-368-50]": "fewer products are taken",
        "test_nystroem_differs_from_scikit_learns_only_in_its_landmarks": "it has keep and exclude",
    },
    "a442d96": {
        **REPR,
        "test_a_bad_product[product1-positive]": "a weight may be zero",
        "test_the_documented_numbers_of_products[options0-223-0]": "fewer products are taken",
    },
}[os.environ["CYARP_RELEASE"]]
# It expects a warning that its tolerance is missed, and that is now met.
NOW_MET = "test_rounding_in_the_long_sums_of_a_sparse_w_is_not_overlooked"


class _Private:
    def __call__(self, *args: object, **options: object) -> NoReturn:
        pytest.skip("uses a private name")

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith(("__", "_pytest", "pytest")) or name == "_fixture_function":
            raise AttributeError(name)
        self()


PRIVATE = _Private()


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    for item in items:
        if reason := KNOWN_FAILURES.get(item.name):
            item.add_marker(pytest.mark.xfail(reason=reason, strict=True))
        elif item.name.startswith(NOW_MET):
            item.add_marker(pytest.mark.xfail(reason="the tolerance is now met", strict=True))
