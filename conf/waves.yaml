model: ???  # a model's folder, a run's folder or an MLflow URI
at: null  # for a family: its parameters, such as 'at={T:0.95}'
find: waves  # waves, branch, states, soliton, kink, front, breather or standing
kind: wave  # of a branch: wave, soliton, kink or breather
mode: null  # periods on the row, one number or a list; null takes 1 to 3 for waves, and else 1
amplitude: null  # one number or a list, and for a branch its two bounds; null takes four within the range of the data
parameter: null  # continue a branch of one amplitude in this parameter of a family
values: null  # its first and last; null takes the recorded range
height: null  # of a soliton; this or one of the next two holds the bounds of a branch of another kind
speed: null  # of a kink or a soliton; null takes 0
frequency: null  # of a breather or a complex field's soliton; null takes 0.8 for a breather
background: null  # of a soliton; for a complex field it is the modulus, and makes the soliton dark
left: null  # the two states of a front; null takes the stable ones
right: null
centre: null  # on a lattice: site or between
periods: null  # judge stability on a ring of so many periods; null takes the endless line
out: null  # a .json file
figures: []  # png, pdf or svg, written beside out
figure_width: text
figure_style: null
lagrangian: null  # module.Class, for a model of your own network
