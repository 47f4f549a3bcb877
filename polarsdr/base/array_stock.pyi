from numpy.typing import DTypeLike

class ArrayStock:
    """A supply of uninitialised arrays for kernels, which take them through `array_stock.pxd`."""

    def __init__(self, dtype: DTypeLike, usual_rows: int, *row_shape: int) -> None: ...
