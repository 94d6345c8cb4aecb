from cyarp._base.types import Array

def sketch_rows(
    data: Array,
    indices: Array,
    indptr: Array,
    entries: Array,
    scale: Array,
    probe: Array,
    out_data: Array,
    out_indices: Array,
    out_indptr: Array,
) -> None: ...
def sketch_columns(
    data: Array, indices: Array, indptr: Array, entries: Array, out: Array
) -> None: ...
def multiply(
    data: Array, indices: Array, indptr: Array, x: Array, out: Array, places: Array
) -> None: ...
def add_product_norms(
    data: Array, indices: Array, indptr: Array, x: Array, work: Array, out: Array
) -> None: ...
def add_normal_product(
    data: Array, indices: Array, indptr: Array, x: Array, work: Array, out: Array
) -> None: ...
def quadratic_forms(data: Array, indices: Array, indptr: Array, h: Array, out: Array) -> None: ...
