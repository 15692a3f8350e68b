"""The filter and smoother of Tronarp and Särkkä, in the paper's symbols."""
