import numpy as np
from numpy.typing import NDArray

def quantised(
    llrs: NDArray[np.float32], scale: float, largest: float, unit: float
) -> NDArray[np.float32]: ...
def count_known(llrs: NDArray[np.float32]) -> NDArray[np.float32]: ...
