"""The outcome learner's constants, each with its reason. docs/results.md says what each stage gains."""

# Folds

# A small history has more folds, or their fits would lack the records to show what a flexible candidate can do.
FOLDS, FOLDS_OF_FEW, FEW_RECORDS = 3, 5, 2_500

# Beyond this many records more folds would change no share, and the rest serve only the final fits.
FOLDED_RECORDS = 20_000

# A small history is assigned to folds again and again, up to this many records in all and this many times, since one
# assignment would let the seed decide.
REPEATED_RECORDS, MOST_REPEATS = 12_000, 5

# Blending

# The prior log-odds, in nats, that a stage has nothing to add. Contrasts in the mean need a little doubt, or noise
# would tailor the advice. Those in spread, shape or censoring are rarer, and a false one can reverse a true lead.
DOUBT_OF_A_CONTRAST, DOUBT_OF_A_RARE_CONTRAST = 0.5, 3.0

# A baseline loses next to nothing by this much, and noise in it would give like patients unlike limits.
DOUBT_OF_A_BASELINE = 2.5

# The same for a difference that is one number for each option, on top of Akaike's penalty. Chance then gives it half of
# its size about one time in 70.
DOUBT_OF_A_CONSTANT = 2.0

# A stage or candidate with less than this share changes next to nothing, and would cost time at every scoring.
LEAST_SHARE = 0.1

# Candidates

# Lasso penalties in standard errors, from one that only strong columns survive. So many of the first are also refitted
# without the penalty, since shrinking a strong effect can leave a subgroup on the wrong side of 0.
LASSO_Z, RELAXED_LASSOS = (3.0, 2.5, 2.0, 1.6, 1.2, 0.8, 0.4), 3

# In records, since columns are of order 1. The first is plain least squares, for outcomes with little noise.
RIDGE_PENALTIES = (0.01, 1.0, 10.0, 50.0, 250.0, 1000.0, 5000.0)
GLM_PENALTIES = (1000.0, 300.0, 100.0, 30.0, 10.0, 3.0, 1.0)

# The search for products is quadratic in the columns. Numbers come first in a design, so those left out are indicators.
PRODUCT_COLUMNS, PRODUCT_COUNTS = 150, (1, 2, 4, 8)

# In standard deviations. The first leaves a true product as it is. The second tells only whether both columns are high.
PRODUCT_BOUNDS = (4.0, 0.75)

TREE_COUNTS, LEARNING_RATE = (3, 8, 14, 22, 35, 55, 90, 150, 250), 0.15

# Trees stop once so many more gain less than this share of the loss. If even the first ones do, on a fold of this many
# records, the other folds are not worth the time.
PATIENCE, LEAST_GAIN, RECORDS_TO_GIVE_UP = 6, 3e-4, 300

# Trees are grown on columns of at most this many values. With more, weighted records take long to sort into bins.
TREE_BINS = 64

# With fewer records, or events on the rarer side, a more flexible fit can win only by luck.
RECORDS_FOR_A_LINEAR_FIT, RECORDS_FOR_TREES, EVENTS_FOR_A_GLM = 15, 150, 10

# Each leaf of a contrast's trees should hold about this many records of the rarer side, and the sample four leaves.
LEAF_RECORDS_OF_A_SIDE = 8

# Numbers

# Options are weighted by their precision where one's variance is this many times another's, but no further apart.
UNEVEN_VARIANCES, MAX_PRECISION = 3.0, 1e4

# No spread falls below this share of its option's mean one, so that no score explodes.
LEAST_SPREAD = 0.25

# The shape mends the quantile for the kinds of patient who pass it too often. It needs this many records in the tail.
TAIL_RECORDS_FOR_A_SHAPE = 300

# In spreads for each unit of excess chance of passing the quantile. For a normal cost 4.5 is right.
SHAPE_STEPS = (0.0, 1.0, 2.0, 4.0, 6.0, 9.0, 13.0)

# The logarithmic scale must raise the held-out likelihood of a linear fit by this many nats a record.
LOGARITHM_MARGIN = 0.05

# Leave out this share of the targets at each end. None may lie further outside the rest than the rest is wide, so that
# a slip of the pen cannot steer a fit.
FENCE_SHARE = 0.005

# Advice

# Tailored advice must do better than one order for all by this many standard errors, and more where tails can tie. The
# few records on which they differ say little, so the lead that the model forecasts there counts for half.
TAILORING_Z, TAILORING_Z_WITH_TIES = 0.6, 1.0

# More options give chance more ways to tailor, so the bar rises by this times the logarithm of an option's rivals.
TAILORING_Z_OF_OPTIONS = 0.75

# Turns a difference in the chance of passing a quantile into spreads, roughly.
SPREADS_FOR_A_CHANCE = 4.0

# Clear advice

# A lead is shown from this many standard errors: among equal options, one history in 200 would show it.
CLEAR_Z = 2.58

# A lead is tested in the mean unless spread and shape change it by more than this share.
LEAD_BESIDE_THE_MEAN = 0.25

# With fewer records on either side, no lead is shown.
RECORDS_TO_COMPARE = 8

# A margin is like another from this share of it. Margins are taken away in this many steps.
ALIKE_MARGINS, MARGIN_STEPS = 0.7, 25

# The records that are like a patient in a feature must bear the lead out by this many standard errors. Where it is
# really reversed, this many records seldom do, and fewer often would.
OWN_Z, OWN_RECORDS = 1.0, 30

# Those records are as few as leaves this share of the patients without "clear" by chance, over all the features, but
# within these shares of all. A wider range would hide a subgroup, and a narrower one shows only noise.
LOST_BY_CHANCE, RANGE_SHARES = 0.05, (0.08, 0.4)

# A history is too small to speak for each kind of patient if asking for that holds back more than this share of the
# changes from usual care. As in a trial, its overall result then decides, unless a patient's own kind goes against it
# by this many standard errors. Many kinds are tried, so a lower bar would hold patients back by chance.
MOST_HELD_BACK, AGAINST_Z = 0.5, 2.33

# That overall result is judged as a trial's is: among equal options, this share of histories would show a lead.
FALSE_CHANGES = 0.025
