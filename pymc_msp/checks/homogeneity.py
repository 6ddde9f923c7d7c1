from .regions import homogeneity as homogeneity
