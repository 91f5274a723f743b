"""From the named columns of a DataFrame to the arrays that methods take."""
