"""Array helpers, embeddings, threads, types and argument checks."""
