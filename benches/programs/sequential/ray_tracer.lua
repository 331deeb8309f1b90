-- The twin of ray_tracer.at.
local DEFAULT_SIZE = 60
local size = tonumber(arg[1]) or DEFAULT_SIZE

local Vec = {}
Vec.__index = Vec
local function vec(x, y, z) return setmetatable({ x = x, y = y, z = z }, Vec) end
function Vec:__add(other) return vec(self.x + other.x, self.y + other.y, self.z + other.z) end
function Vec:__sub(other) return vec(self.x - other.x, self.y - other.y, self.z - other.z) end
function Vec:__mul(factor) return vec(self.x * factor, self.y * factor, self.z * factor) end
function Vec:dot(other) return self.x * other.x + self.y * other.y + self.z * other.z end
function Vec:unit() return self * (1 / math.sqrt(self:dot(self))) end

local Shape = { shine = 0.5 }
Shape.__index = Shape

function Shape:brightness(point, light)
  local facing = self:normal(point):dot(light)
  return facing > 0 and facing or 0
end

local Sphere = setmetatable({}, Shape)
Sphere.__index = Sphere
function Sphere:normal(point) return (point - self.centre):unit() end

function Sphere:distance(origin, direction)
  local offset = self.centre - origin
  local along = offset:dot(direction)
  local square = self.radius * self.radius - offset:dot(offset) + along * along
  return square > 0 and along - math.sqrt(square) or -1
end

local ground = setmetatable({ up = vec(0, 1, 0), shine = 0.25 }, Shape)
function ground:normal() return self.up end

function ground.distance(_, origin, direction)
  return direction.y < 0 and -origin.y / direction.y or -1
end

local scene = { ground }
for i = 0, 6 do
  local centre = vec(i * 1.5 - 4.5, 1 + i % 2, 6 + i % 3)
  scene[#scene + 1] = setmetatable({ centre = centre, radius = 0.9 }, Sphere)
end
local LIGHT = vec(-1, 2, -1):unit()

local function nearest(origin, direction)
  local best, shortest = nil, 1000000
  for _, shape in ipairs(scene) do
    local distance = shape:distance(origin, direction)
    if distance > 0.001 and distance < shortest then best, shortest = shape, distance end
  end
  return best, shortest
end

local function trace(origin, direction, depth)
  local shape, distance = nearest(origin, direction)
  if shape == nil or depth == 0 then return 0.1 end
  local point = origin + direction * distance
  local normal = shape:normal(point)
  local lit = nearest(point, LIGHT) == nil and shape:brightness(point, LIGHT) or 0
  local reflected = direction - normal * (2 * direction:dot(normal))
  return lit + shape.shine * trace(point, reflected, depth - 1)
end

local total = 0
for picture = 1, size do
  local eye = vec(picture % 10 / 10, 1.5, 0)
  for row = 1, 160 do
    for column = 1, 160 do
      local direction = vec(column / 160 - 0.5, 0.5 - row / 160, 0.7):unit()
      total = total + math.floor(trace(eye, direction, 4) * 100)
    end
  end
end
print(string.format("size %d: %d", size, total))
