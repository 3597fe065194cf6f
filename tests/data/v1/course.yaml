format_version: 1  # of this file
spacings: [0.37, 0.41]  # m between stone centres, the first from the stance foot
