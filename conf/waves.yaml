model: ???  # a model's folder, a run's folder or an MLflow URI
at: null  # for a family: its parameters, such as 'at={T:0.95}'
find: waves  # waves, branch, states, soliton, kink, breather or standing
mode: null  # periods on the row, one number or a list; null takes 1 to 3 for waves, and else 1
amplitude: null  # one number or a list, and for a branch its two bounds; null takes four within the range of the data
parameter: null  # continue a branch of one amplitude in this parameter of a family
values: null  # its first and last; null takes the recorded range
height: null  # of a soliton
speed: null  # of a kink; null takes 0
frequency: null  # of a breather; null takes 0.8
periods: null  # judge stability on a ring of so many periods; null takes the endless line
out: null  # a .json file
figures: []  # png, pdf or svg, written beside out
figure_width: text
figure_style: null
lagrangian: null  # module.Class, for a model of your own network
