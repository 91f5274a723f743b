"""Computing what a plan asks for and the store lacks, and one replicate again."""
