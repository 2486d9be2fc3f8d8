import pytest

from products.polynomials import check, instance


@pytest.mark.parametrize(("size", "worth"), [(1e6, 1e9), (1e-5, 1e-7), (1e-3, 1e6)])
@pytest.mark.parametrize(("family", "seed"), [("convex", 19), ("cones", 9), ("cubes", 8), ("absolute", 3)])
def test_tiny_and_huge_numbers_give_one_answer(family, seed, size, worth):
    check(instance(family, seed), size, worth)
