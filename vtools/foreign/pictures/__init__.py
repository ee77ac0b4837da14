"""From the NAL units of any carrier to numbered pictures, the lost ones included."""
