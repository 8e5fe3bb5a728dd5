"""Print the seconds that arcticpy takes for 5 iterations: IMAGE.npy MJD EXPRESS."""

import sys
import time

import arcticpy
import numpy as np

image = np.load(sys.argv[1])
roe, ccd, traps = arcticpy.CTI_model_for_HST_ACS(2400000.5 + float(sys.argv[2]))
start = time.perf_counter()
arcticpy.remove_cti(
    image,
    n_iterations=5,
    parallel_roe=roe,
    parallel_ccd=ccd,
    parallel_traps=traps,
    parallel_express=int(sys.argv[3]),
    verbosity=0,
)
sys.stdout.flush()
print(time.perf_counter() - start)
