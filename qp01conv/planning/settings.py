"""Every constant that decides which way a model goes, each with its reason.

Work is counted from iterations and sizes, in units of about a second. A degree is the average
number of products of a binary.
"""

# The schedule of a solve

# A turn is long enough that switching costs nothing, and short enough that no answer waits long.
TURN_SECONDS = 0.1
# An attempt beside the main one starts once its share of the time amounts to this many seconds. So
# a short solve runs nothing else, and a worker's start is paid for.
STARTING_SECONDS = 0.8
# A solver first gets this long in our own process, since a worker takes as long to start.
IN_PROCESS_SECONDS = 0.4
# With more nonzeros, the solver could not even load the model in that time.
MOST_NONZEROS_IN_PROCESS = 30_000
# The main attempt keeps this share, however far behind it is.
LEAST_MAIN_SHARE = 0.2
# An attempt whose gap is wider than the tree's has a share smaller in proportion, down to this
# factor.
LEAST_GAP_RATIO = 0.4
# An attempt is getting stuck if its bound rose by less than this share of its remaining gap in the
# second half of its turns.
GOOD_PACE = 0.3
# If the main attempt ends within this gap, the others are not kept running to close it.
GAP_FROM_ROUNDING = 1e-3
# With several threads, a solver with at least this share runs on without pauses.
SHARE_FOR_A_CORE = 0.125
# The share of a time limit for the multipliers, or for completing a start. The search needs the
# rest.
SHARE_FOR_PREPARING = 1 / 3
# The share of a conversion's time limit for annealing, in work. The bounds need the rest.
SHARE_FOR_A_FIRST_POINT = 0.15
# A stopped run with no point may go on for so long to set up a quick search for one. With that
# search and the answer, it still ends within two seconds.
SECONDS_AFTER_A_STOP = 1.2

# The least shares of the attempts beside the main one

# With this share for the solver on the original, we need at most three times as long as it alone.
ORIGINAL_SHARE = 0.36
# A commercial solver alone wins more often, and our finer gap and callbacks cost it more.
COMMERCIAL_ORIGINAL_SHARE = 0.45
# On an all-binary model SCIP alone seldom wins. Its LP gets slow and weak as the products grow.
BINARY_ORIGINAL_SHARE = 0.15
PRODUCTS_THAT_HALVE_IT = 200
LEAST_ORIGINAL_SHARE = 0.03
# The share of the tree or the convex model, whichever is not the favourite. It is enough to show
# that attempt's bound.
SECOND_CHOICE_SHARE = 0.1
# For the K best points, the tree has this share even where it is not the favourite, since it needs
# one search where a solver needs K.
RANKING_SHARE = 0.5
# A solver's own heuristics are weak on products.
ANNEALING_SHARE = 0.25
# The neighbourhood search has this share while the gap is wide and it finds better points, and up
# to twice as much until a first point is known.
NEIGHBOURHOOD_SHARE = 0.25
# Below this relative gap, that share falls as the gap's square root: less is left to gain.
WIDE_GAP = 0.1
# The share halves after this much work without a better point.
NEIGHBOURHOOD_PATIENCE = 1.5
# Only this much of it is left beside annealing on an all-binary model, or beside a tree with cheap
# nodes. Those have usually found the optimum.
NEIGHBOURHOOD_FACTOR_BESIDE_OUR_OWN = 0.15
LEAST_NEIGHBOURHOOD_FACTOR = 0.04
# toulbar2 wins at once or not at all, so it gets a large share of a short time.
LABELLING_SHARE = 0.7
# The limit on toulbar2's nodes times the labels in its tables of costs. It lasts about half a
# second.
LABELLING_WORK = 3e6

# Whether the tree or a solver's LP is the favourite

# Below this degree, an LP with cuts beats the squares.
SPARSE_DEGREE = 7
# Up to this many variables, the tree stays the favourite even if they form independent parts, or
# have no square.
FEW_VARIABLES = 100
# With more variables and rows, a node of the compiled search takes many milliseconds.
LARGE_FOR_SUBTREES = 5000
# The variables do not lean to 0 or 1 if the sum of the squared slopes at x = 1/2, divided by that
# of Q's squared off-diagonal entries, is below this. Random data give 1 or more.
WEAK_LEANING = 0.25

# Quadratic assignment problems

# A QAP that is too large for doubly nonnegative bounds is solved from its two matrices. But below
# this degree it is left to presolve and an LP, which may gain from its zeros.
SPARSE_QAP_DEGREE = 50
# Past this size, presolve and the LP take too much time and memory even on a sparse one.
HUGE_QAP = 64
# With more entries in Q, SCIP on the original needs hundreds of megabytes, and never wins.
MOST_QAP_ENTRIES_FOR_SCIP = 100_000
# Up to this size a proof takes about a second, so the classic bounds are worth loading only for a
# run that ends without one.
TINY_QAP = 16
# The work on a first bound before any other search, for each entry of Q and in all.
FIRST_BOUND_WORK = 2e-7
MOST_FIRST_BOUND_WORK = 0.5

# A search whose work is known beforehand, as that of elimination is

# Each other relaxation is first tried for this share of that work, and up to three times as much
# while it promises to finish.
SHARE_OF_KNOWN_WORK = 0.2
# A shorter trial would hardly get past its set-up.
LEAST_TRIAL_WORK = 0.15
# A search of the convex model cannot be tried first, so it is preferred past this much known work.
MOST_WORK_UNCOMPARED = 30.0
# Up to this much, the tree is the favourite even if the model looks as if it suits a solver's LP.
QUICK_ELIMINATION = 1.0

# Solving parts separately

# A part with fewer variables costs more to set up than it saves.
SMALLEST_PART = 40
# The largest part's share of the variables. With a larger part, splitting off the rest is hardly
# worth solving that part twice.
LARGEST_PART = 0.8

# The conflict of an infeasible model

# The search for it may take this many times as long as the solve did, or else these seconds.
CONFLICT_PATIENCE = 5.0
LEAST_CONFLICT_SECONDS = 20.0
# With so few rows, leaving out each in turn is quicker than starting a solver's routine.
FEW_CONFLICT_ROWS = 16

# The form of a file

# The most work on a better point. More would be felt where a solver needs only a second.
WORK_FOR_A_FILES_POINT = 1.0
# A solver's effort on a file is taken to be its entries, times this if it has squares. An LP's
# nodes are quicker than a QP's, and a solver has more cuts for it.
COST_OF_SQUARES = 4
# The effort doubles this many times the square root of the relative gap. So a gap of 1% weighs as
# much as 4 times the entries, and one of 25% as 1,000 times. It was fitted to tours, coverings,
# colourings, knapsacks and layouts.
DOUBLINGS_BY_GAP = 20
# Under branching, stars soon come near the bound of separate hinges. Their own counts this much.
WEIGHT_OF_A_STARS_ROOT = 0.25
# Without a whole point, the optimum is taken to be at least this share beyond the best bound.
LEAST_UNKNOWN_GAP = 0.02
# If the RLT leaves at most this relative gap, no other linear form is measured.
SMALL_GAP = 0.01
# A perspective that raises the bound by less than this share is not worth its rows.
LEAST_GAIN = 1e-3
HINGE_ENTRIES_FOR_A_BINARY = 30  # in a typical file of ndqcr
# The work for a block's multipliers is about (binaries / BINARIES_IN_A_SECOND) ** GROWTH_OF_WORK.
BINARIES_IN_A_SECOND = 270
GROWTH_OF_WORK = 2.3
# Setting up that search, its first certificate and its squares cost as much as so many
# certificates. With less time left, a large block gets the linear form if that is far smaller.
CERTIFICATES_TO_BEGIN = 1.5
# A QAP is tried with the methods for any model only if its multipliers take at most this share of
# the time limit. With less time they end below the forms in stages, which take a second.
SHARE_FOR_A_QAP = 0.5
WORK_FOR_A_SMALL_QAP = 2.0  # up to this work, they are tried whatever the time limit
# Squares and hinges together take 4n^3 entries. At this size that is a gigabyte of text.
LARGEST_SPLIT_QAP = 200
# Where the other methods leave a narrower gap than this, squares and hinges together do no better.
GAP_FOR_A_SPLIT = 0.05
# Their mix must close this share of the gap, as a solver's nodes take up to twice as long.
LEAST_GAIN_OF_A_MIX = 0.1
# This work finds a point within about 1% of the best known at size 100. A short limit gives less.
WORK_ON_A_QAP = 2.0
LEAST_WORK_ON_A_QAP = 0.02
# Where a linear form is at hand, multipliers may take this work, and more for each product if its
# gap is wide. So a large sparse model, whose squares would be far larger than itself, gets none.
FREE_WORK = 0.5
WORK_FOR_A_PRODUCT = 6e-3
# A convex matrix with more entries is split into squares only for SCIP. A solver with a QP at each
# node takes 5 to 12 times as long on the split form of a portfolio with 200 assets.
MOST_SPLIT_ENTRIES = 10_000
# `info` measures the forms if that takes at most this work, and otherwise names the likely one.
WORK_FOR_A_PREVIEW = 2.0
# The relaxation of so few binaries takes no time.
TINY_MODEL = 40
# With more products, they get no hinge each. Stars keep the file small.
MOST_SEPARATE_PAIRS = 1_000_000
# With more products, no linear form is built just to compare its bound, unless it shows promise.
MOST_COMPARED_PRODUCTS = 20_000
# The work on cycle inequalities for each product, and in all. More would delay a file by more than
# it gains.
CYCLE_WORK = 6e-3
MOST_CYCLE_WORK = 25.0
# With more products, rounds of the LP get so slow that MOST_CYCLE_WORK shrinks in proportion.
CYCLE_PRODUCTS = 100_000
# The matrix factor that gives the squares is built and written in about three seconds at this size.
QUICK_ENTRIES = 1_500_000
# After a stop, the linear form replaces the squares only if it is this many times smaller.
STOP_SAVING = 8
