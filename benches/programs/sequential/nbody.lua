-- The twin of nbody.at.
local DEFAULT_SIZE = 4000
local size = tonumber(arg[1]) or DEFAULT_SIZE

local function check(actual, expected)
  if actual ~= expected then
    error("expected " .. tostring(expected) .. ", got " .. tostring(actual))
  end
  return actual
end

local SOLAR_MASS = 4 * math.pi * math.pi
local DAYS_PER_YEAR = 365.24
local sqrt = math.sqrt

local Body = {}
Body.__index = Body

function Body.new(position, velocity, solar_masses)
  return setmetatable({
    x = position[1],
    y = position[2],
    z = position[3],
    vx = velocity[1] * DAYS_PER_YEAR,
    vy = velocity[2] * DAYS_PER_YEAR,
    vz = velocity[3] * DAYS_PER_YEAR,
    mass = solar_masses * SOLAR_MASS,
  }, Body)
end

function Body:accelerate(dx, dy, dz, factor)
  self.vx = self.vx + dx * factor
  self.vy = self.vy + dy * factor
  self.vz = self.vz + dz * factor
end

function Body:move(dt)
  self.x = self.x + dt * self.vx
  self.y = self.y + dt * self.vy
  self.z = self.z + dt * self.vz
end

function Body:kinetic_energy()
  return 0.5 * self.mass * (self.vx * self.vx + self.vy * self.vy + self.vz * self.vz)
end

local sun = Body.new({ 0, 0, 0 }, { 0, 0, 0 }, 1)
local bodies = {
  sun,
  Body.new({ 4.841431442464721, -1.1603200440274284, -0.10362204447112311 },
    { 0.001660076642744037, 0.007699011184197404, -0.0000690460016972063 },
    0.0009547919384243266),
  Body.new({ 8.34336671824458, 4.124798564124305, -0.4035234171143214 },
    { -0.002767425107268624, 0.004998528012349172, 0.00002304172975737639 },
    0.0002858859806661308),
  Body.new({ 12.894369562139131, -15.111151401698631, -0.22330757889265573 },
    { 0.002964601375647612, 0.0023784717395948095, -0.00002965895685402376 },
    0.00004366244043351563),
  Body.new({ 15.379697114850917, -25.919314609987964, 0.17925877295037118 },
    { 0.0026806777249038932, 0.001628241700382423, -0.00009515922545197159 },
    0.00005151389020466115),
}

local function advance(dt)
  for i = 1, #bodies do
    for j = i + 1, #bodies do
      local a, b = bodies[i], bodies[j]
      local dx, dy, dz = a.x - b.x, a.y - b.y, a.z - b.z
      local squared = dx * dx + dy * dy + dz * dz
      local magnitude = dt / (squared * sqrt(squared))
      a:accelerate(dx, dy, dz, -b.mass * magnitude)
      b:accelerate(dx, dy, dz, a.mass * magnitude)
    end
  end
  for _, body in ipairs(bodies) do body:move(dt) end
end

local function energy()
  local sum = 0
  for _, body in ipairs(bodies) do sum = sum + body:kinetic_energy() end
  for i = 1, #bodies do
    for j = i + 1, #bodies do
      local a, b = bodies[i], bodies[j]
      local dx, dy, dz = a.x - b.x, a.y - b.y, a.z - b.z
      sum = sum - a.mass * b.mass / sqrt(dx * dx + dy * dy + dz * dz)
    end
  end
  return math.floor(math.abs(sum) * 1e7)
end

for _, body in ipairs(bodies) do
  sun:accelerate(body.vx, body.vy, body.vz, -body.mass / SOLAR_MASS)
end
check(energy(), 1690751)
for _ = 1, size * 1000 do advance(0.01) end
check(math.abs(energy() - 1690751) < 5000, true)
print(string.format("size %d: %d", size, energy()))
