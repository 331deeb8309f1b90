-- The twin of mandelbrot.at.
local DEFAULT_SIZE = 800
local size = tonumber(arg[1]) or DEFAULT_SIZE

local function check(actual, expected)
  if actual ~= expected then
    error("expected " .. tostring(expected) .. ", got " .. tostring(actual))
  end
  return actual
end

local SIDE = 96

local function escapes(cr, ci)
  local zr, zi = 0, 0
  for _ = 1, 50 do
    zr, zi = zr * zr - zi * zi + cr, 2 * zr * zi + ci
    if zr * zr + zi * zi > 4 then return true end
  end
  return false
end

local function draw()
  local sum = 0
  for y = 0, SIDE - 1 do
    local ci, byte = 2 * y / SIDE - 1, 0
    for x = 0, SIDE - 1 do
      byte = byte * 2 + (escapes(2 * x / SIDE - 1.5, ci) and 1 or 0)
      if x % 8 == 7 then sum, byte = sum + byte, 0 end
    end
  end
  return sum
end

local total = 0
for _ = 1, size do total = total + check(draw(), 175314) end
print(string.format("size %d: %d", size, total))
