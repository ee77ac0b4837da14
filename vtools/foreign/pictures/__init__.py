"""From the NAL units of any carrier to numbered pictures, the lost ones included.

`packetise` chains the steps: `repeated_sets`, `boundaries`, `start`, `ordering`, `numbering` and
`arranging`. The last three judge a loss by the `rhythm` of the pictures around it.
"""
