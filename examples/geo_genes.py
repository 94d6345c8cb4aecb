"""Pick the probes that stand for all others in a GEO series: python geo_genes.py FILE."""

import sys

import pandas as pd

import cyarp

table = pd.read_csv(sys.argv[1], sep="\t", comment="!", index_col=0).dropna()
result = cyarp.row_id(table, min(10, *table.shape), rng=0)
print(f"{result.rank} of {len(table)} probes leave an error of {result.error_estimate:.1%}:")
print(*result.labels)
