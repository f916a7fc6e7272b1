"""Where each number sits in the kernel's arrays."""

# Rows of the parameters. Each impact then has four: its size, its year, and two for its shape.
REFERENCE_PUPS, AVAILABILITY, AGE_50, WIDTH, PUP_SELECTIVITY, ADULT_SELECTIVITY = range(6)
FIRST_IMPACT, IMPACT_ROWS = 6, 4
SURVIVAL, PREGNANCY, CAPACITY = range(3)
N_PARAMETERS = FIRST_IMPACT + 3 * IMPACT_ROWS

# Rows of the life table, which has a column an age. Females are per mature female at equilibrium.
SURVIVING, MATURE, FEMALES = range(3)

# The constants. The last three are the impacts' shapes.
F0, RESILIENCE, COMPENSATION, FEMALE_SHARE, ADULT_AGE, START, END, FIRST_SHAPE = range(8)
NO_IMPACT, SMOOTH, KNIFE_EDGE = range(3)

# Columns of the requests, which have a row for each number wanted from the model. A tagged cohort
# born in YEAR is followed from AGE to OTHER_AGE. A share is of AGE among OTHER_AGE and older.
KIND, REGION, YEAR, AGE, OTHER_AGE = range(5)
# A region's first request is for its pups in the reference year.
PUPS, INDEX, NONPUPS, TAGGED, AGE_SHARE = range(5)
